"""Read the manual's code blocks, and run them as a reader would."""

import contextlib
import dataclasses
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import streamclean
from streamclean._demo.samples import PARTS, sample_csv
from tests.datasets import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

BROKER = "127.0.0.1:9092"
"""The one thing that is not run as typed: a test puts its own broker's address in its place."""

NOT_RUN = {
    "make demo": "builds a virtual environment; tests/test_demo.py runs the demo from a wheel",
    "make test": "is this run",
    "pip install .": "needs the network; tests/test_demo.py builds a wheel and runs it",
}

_BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


@dataclasses.dataclass(frozen=True)
class Step:
    """One shell command, or one whole block of another language."""

    language: str
    text: str

    @property
    def is_listed(self):
        return self.text.partition("#")[0].strip() in NOT_RUN


def steps(page):
    found = []
    for language, text in _BLOCK.findall(page.read_text()):
        commands = re.split(r"(?<!\\)\n", text.strip()) if language == "sh" else [text]
        found += [Step(language, command) for command in commands]
    return found


def prose(page):
    return _BLOCK.sub("", page.read_text())


def needs_broker(page):
    return any(BROKER in step.text for step in steps(page))


def shell(command):
    """Bash, with the ``streamclean`` of this environment."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    arguments = ["bash", "-e", "-o", "pipefail", "-c", command]
    return {"args": arguments, "env": {**os.environ, "PATH": path}, "text": True}


def follow(page, folder, on_broker=None):
    """Run a page's steps in order, in an empty folder. ``on_broker`` runs those that need one."""
    todo, names = steps(page), {"__name__": "__main__"}
    if not any(step.text.startswith("streamclean sample") for step in todo):
        for name in PARTS:
            (folder / f"{name}.csv").write_bytes(sample_csv(name))
    with contextlib.chdir(folder):
        for step in todo:
            if BROKER in step.text:
                on_broker(step)
            elif step.language == "python":
                exec(compile(step.text, f"<{page.name}>", "exec"), names)
            elif step.language == "toml":
                _check_toml(tomllib.loads(step.text))
            elif not step.is_listed:
                assert step.language == "sh", f"no test runs this block:\n{step.text}"
                done = subprocess.run(**shell(step.text), capture_output=True, timeout=600)
                assert done.returncode == 0, f"{step.text}\n{done.stdout}{done.stderr}"


def _check_toml(settings):
    if "x" in settings:
        spec = streamclean.Spec.from_dict(settings)
        records = streamclean.sample("people")[:1_000]
        assert streamclean.fit(streamclean.Histogram.of(records, spec), spec).summary.edited > 0
    else:
        from streamclean_kafka._options import ClientOptions

        for path in (value for value in settings.values() if value.endswith(".pem")):
            Path(path).touch()
        ClientOptions(settings)

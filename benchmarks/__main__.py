"""Run the benchmarks, and write docs/benchmarks.md.

``python -m benchmarks [PART ...]`` runs the named parts, or all. With ``--render`` it runs none,
and writes the page from the results that earlier runs left in .cache/bench.
"""

import importlib
import json
import re
import sys

from benchmarks.page import machine
from tests.datasets import ROOT

PARTS = {
    "whole": "whole.quality",
    "chain": "whole.speed",
    "quality": "offline.quality",
    "fit": "offline.fit",
    "blind": "offline.blind",
    "repair": "offline.repair",
    "cleaner": "cleaner_speed",
    "kafka": "kafka_worker",
    "files": "files",
    "scaling": "offline.scaling",
    "memory": "cleaner_memory",
    "drift": "drift_monitor",
    "fairness": "fairness",
    "cleaning": "cleaning",
    "ablations": "offline.ablations",
}
PAGE = ROOT / "docs/benchmarks.md"
RESULTS = ROOT / ".cache/bench"
HEAD = """# Benchmarks

`make bench` runs every comparison side by side and writes this page, in about 15 minutes. Adult
means the spec of the demo, fitted on the training file. Speeds are the best of several rounds
unless a section says otherwise.

Machine: {machine}.
"""


def main(arguments: list[str]) -> None:
    render_only = "--render" in arguments
    names = [name for name in arguments if name != "--render"] or list(PARTS)
    if unknown := set(names) - set(PARTS):
        sys.exit(f"no part {', '.join(unknown)}; the parts are {', '.join(PARTS)}")
    RESULTS.mkdir(parents=True, exist_ok=True)
    for name in names:
        part, saved = importlib.import_module(f"benchmarks.{PARTS[name]}"), RESULTS / f"{name}.json"
        if not render_only:
            print(f"running {name}", file=sys.stderr, flush=True)
            saved.write_text(json.dumps(part.run(), indent=1))
        _write(name, part.render(json.loads(saved.read_text()), PAGE.parent / "images"))


def _write(name: str, text: str) -> None:
    pieces = re.split(r"\n<!-- part: (\w+) -->\n", PAGE.read_text() if PAGE.exists() else "")
    sections = dict(zip(pieces[1::2], pieces[2::2], strict=True))
    sections[name] = f"{text.strip()}\n\nRerun: `make bench ONLY={name}`\n"
    parts = [f"\n<!-- part: {part} -->\n{sections[part]}" for part in PARTS if part in sections]
    PAGE.write_text(HEAD.format(machine=machine()) + "".join(parts))


if __name__ == "__main__":
    main(sys.argv[1:])

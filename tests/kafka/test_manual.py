"""The pages that need a broker run as typed, and each worker that they start repairs records."""

import contextlib
import functools
import subprocess
import sys

import pytest
from confluent_kafka.admin import NewTopic

from tests.kafka.rig import DEADLINE, Rig, header, values, wait_for
from tests.manual import pages

ON_KAFKA = list(filter(pages.needs_broker, pages.PAGES))
SENT = 200


@pytest.fixture(scope="module")
def topics(broker, tmp_path_factory):
    """The topics that ``make kafka`` makes."""
    with Rig(broker, "confluent", "manual", tmp_path_factory.mktemp("manual")) as rig:
        rig.create_topics(*(NewTopic(name, 1) for name in ("raw", "repaired", "dead")))
        yield rig


def run(rig, people, step):
    text = step.text.replace(pages.BROKER, rig.broker.bootstrap)
    how = pages.shell(f"exec {text}")
    if step.language == "python":
        how["args"] = [sys.executable, "-c", text]
    with subprocess.Popen(**how, stderr=subprocess.PIPE) as process, contextlib.ExitStack() as end:
        end.callback(process.kill)
        if "kafka run" in text or ".run()" in text:
            start = len(rig.read("repaired"))
            rig.send(people[:SENT], "raw")
            wait_for(lambda: rig.read("repaired")[start + SENT - 1 :] or process.poll(), text)
            assert process.poll() is None, process.stderr.read()
            process.terminate()
            output = rig.read("repaired")[start:]
            assert "none" not in {header(message, "table") for message in output}
            pairs = zip(people[:SENT], values(output), strict=True)
            assert 0 < sum(old != new for old, new in pairs) < SENT / 2
        errors = process.communicate(timeout=DEADLINE)[1]
        assert process.returncode == 0, errors


@pytest.mark.filterwarnings("ignore::streamclean.StreamcleanWarning")
@pytest.mark.parametrize("page", ON_KAFKA, ids=lambda page: page.name)
def test_a_page_runs_as_typed(page, topics, people, tmp_path):
    pages.follow(page, tmp_path, functools.partial(run, topics, people))

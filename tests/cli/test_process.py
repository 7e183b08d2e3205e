"""What only a real process shows: pipes, signals, terminals and memory."""

import contextlib
import os
import select
import signal
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import pytest

from streamclean._files import source

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes and signals")

HEADER, RAW, REPAIRED = b"job,sex,age\n", b"nurse,F,30\n", b"pilot,F,30\n"


@contextlib.contextmanager
def repairing(*arguments, stderr=subprocess.PIPE):
    command = [sys.executable, "-m", "streamclean", "repair", "--table", "staff.table", *arguments]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": stderr}
    with subprocess.Popen(command, bufsize=0, env={**os.environ, "TERM": "xterm"}, **pipes) as run:
        try:
            yield run
        finally:
            run.kill()


def read_until(descriptor, wanted):
    seen, deadline = b"", time.monotonic() + 60
    while wanted not in seen:
        assert select.select([descriptor], [], [], max(deadline - time.monotonic(), 0))[0], seen
        chunk = os.read(descriptor, 4096)
        assert chunk, seen
        seen += chunk
    return seen


@pytest.mark.parametrize(
    ("header", "record"), [(HEADER, RAW), (b"", b'{"job": "nurse", "sex": "F", "age": 30}\n')]
)
def test_a_live_stream_is_answered_record_by_record(staff, header, record):
    with repairing("-") as process:
        process.stdin.write(header)
        for _ in range(2):
            process.stdin.write(record)
            read_until(process.stdout.fileno(), record.replace(b"nurse", b"pilot"))
        process.stdin.close()
        assert process.wait(60) == 0
        assert process.stderr.read() == b"Read 2 records: 2 edited (100.0%), 0 unseen.\n"


def test_a_reader_that_leaves_is_no_error(staff):
    Path("long.csv").write_bytes(HEADER + RAW * 50_000)
    with repairing("long.csv") as process:
        read_until(process.stdout.fileno(), REPAIRED)
        process.stdout.close()
        assert (process.wait(60), process.stderr.read()) == (141, b"")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_terminal_gets_a_bar_and_a_signal_leaves_no_file(staff, number):
    before = set(Path().iterdir())
    screen, terminal = os.openpty()
    with repairing("-", "-o", "out.csv", stderr=terminal) as process:
        process.stdin.write(HEADER + RAW)
        read_until(screen, b"standard input")
        process.send_signal(number)
        assert process.wait(60) == 128 + number
    os.close(screen)
    os.close(terminal)
    assert set(Path().iterdir()) == before


@pytest.mark.parametrize(
    ("opening", "record", "ending"),
    [
        (b"job,sex,age,note\n", b"nurse,F,30,%s\n", b""),
        (b"[", b'{"job": "nurse", "sex": "F", "age": 30, "note": "%s"},', b"{}]"),
    ],
)
def test_repair_holds_a_chunk_and_not_the_file(run, staff, monkeypatch, opening, record, ending):
    monkeypatch.setattr(source, "CHUNK_BYTES", 2**14)

    def peak(records):
        Path("long").write_bytes(opening + record % (b"x" * 2_000) * records + ending)
        tracemalloc.start()
        try:
            run("repair long --table staff.table -o out")
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)  # So that imports are not counted.
    assert peak(5_000) < peak(50) + 200_000


def test_help_imports_nothing_heavy():
    code = "import sys, streamclean._cli; print(*{'numpy', 'kafka', 'river'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], timeout=60).strip() == b""

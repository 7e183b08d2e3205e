"""The commands ``demo`` and ``sample``."""

from __future__ import annotations

import signal
from pathlib import Path
from typing import Annotated

import typer

from streamclean._errors import SpecError


def demo() -> None:
    """Fit a table to census data, and repair a live Kafka stream with it, all on this machine."""
    from streamclean._demo.tour import tour

    # SIGTERM must unwind as Ctrl-C does, or the broker would outlive us.
    names = [name for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    before = {name: signal.signal(getattr(signal, name), _leave) for name in names}
    try:
        tour()
    finally:
        for name, previous in before.items():
            signal.signal(getattr(signal, name), previous)


def sample(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="Where to write the files.")
    ] = Path(),
) -> None:
    """Write the Adult census data as people.csv, to fit to, and new.csv, to repair."""
    from streamclean._demo.samples import PARTS, sample_csv
    from streamclean._storage import write_atomically
    from streamclean._terminal import tell

    files = {folder / f"{name}.csv": sample_csv(name) for name in PARTS}
    for path, data in files.items():
        if path.exists() and not (path.is_file() and path.read_bytes() == data):
            raise SpecError(f"{path} exists and is not the sample; name another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for path, data in files.items():
        write_atomically(path, data)
        tell(f"Wrote {len(data.splitlines()) - 1:,} records to {path}.")


def _leave(number: int, _: object) -> None:
    raise SystemExit(128 + number)

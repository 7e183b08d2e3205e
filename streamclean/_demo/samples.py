"""The sample data: the Adult census records, in two parts."""

from __future__ import annotations

import csv
import gzip
import io
from pathlib import Path
from typing import Any

from streamclean._errors import SpecError, quote

DATA = Path(__file__).with_name("data")
PARTS = {"people": "adult-train.csv.gz", "new": "adult-test.csv.gz"}


def sample(name: str = "people") -> list[dict[str, Any]]:
    """The Adult census data: ``"people"`` to fit to, or ``"new"``, other records to repair.

    Adult is by Becker and Kohavi, from the UCI Machine Learning Repository.

    >>> new = sample("new")
    >>> len(new), new[0]["age"], new[0]["relationship"]
    (16281, 25, 'Own-child')
    """
    return [
        {column: int(text) if text.isdigit() else text for column, text in row.items()}
        for row in csv.DictReader(io.StringIO(sample_csv(name).decode(), newline=""))
    ]


def sample_csv(name: str) -> bytes:
    if not isinstance(name, str) or name not in PARTS:
        raise SpecError(f'the sample data is "people" or "new", not {quote(name)}')
    return gzip.decompress((DATA / PARTS[name]).read_bytes())

"""Baran, which needs an old pandas and so an environment of its own.

Its answers take much of a run and do not depend on streamclean, so they are kept between runs.
"""

from __future__ import annotations

import hashlib
import json
import subprocess
from pathlib import Path

import pandas as pd

from tests.datasets import ROOT

_ENVIRONMENT = ".cache/baran"
_WORKER = Path(__file__).with_name("baran_worker.py")

INSTALL = f"python -m venv {_ENVIRONMENT} && {_ENVIRONMENT}/bin/pip install raha==1.26 'pandas<3'"


def installed() -> bool:
    return any((ROOT / _ENVIRONMENT).glob("lib/*/site-packages/raha"))


def correct(dirty: pd.DataFrame, clean: pd.DataFrame, seed: int) -> pd.DataFrame:
    """The dirty records as Baran corrects them. ``clean`` answers its questions."""
    request = json.dumps([seed, *(frame.to_csv(index=False) for frame in (dirty, clean))])
    digest = hashlib.sha256(request.encode() + _WORKER.read_bytes()).hexdigest()
    answer = ROOT / _ENVIRONMENT / "answers" / f"{digest}.csv"
    if not answer.exists():
        # Isolated, so that this folder's modules do not hide Baran's own.
        command = [str(ROOT / _ENVIRONMENT / "bin/python"), "-I", "-W", "ignore", str(_WORKER)]
        done = subprocess.run(command, input=request, stdout=subprocess.PIPE, text=True, check=True)
        answer.parent.mkdir(exist_ok=True)
        answer.write_text(done.stdout)
    return pd.read_csv(answer)

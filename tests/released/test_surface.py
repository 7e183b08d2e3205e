"""A program written against a release keeps working. ``0.1.0.json`` describes that release."""

import json
from pathlib import Path

import pytest

from tests.released import surface
from tests.released.surface import REQUIRED

RELEASED = json.loads(Path(__file__).with_name("0.1.0.json").read_text())

NEW_DEFAULTS = {
    ("streamclean.Repairer", "seed"): "<from the input>",
    ("streamclean repair", "--seed"): "None",
    ("streamclean_river.Cleaner", "background"): "None",
}
"""Defaults that differ on purpose. docs/upgrading.md tells users of each."""

NOT_CALLED = {"streamclean.Table"}
"""A table comes from ``fit`` or ``load``. Its constructor takes private types."""


def defaults(shape):
    return dict(shape["positional"]) | shape["keywords"]


def differences(where, old, new):
    """How the defaults in ``new`` could break a call that ``old`` took."""
    for name, default in old.items():
        if name not in new:
            yield f"{where} lost {name}"
        elif default != REQUIRED and new[name] != NEW_DEFAULTS.get((where, name), default):
            yield f"{where} has {name}={new[name]}, not {default}"
    yield from (f"{where} needs {n}" for n in new if n not in old and new[n] == REQUIRED)


def test_python():
    now, broken = surface.python(), []
    assert not set(RELEASED["python"]) - set(now)
    for name, old in RELEASED["python"].items():
        if old is not None and name not in NOT_CALLED:
            placed, placed_now = ([n for n, _ in one["positional"]] for one in (old, now[name]))
            if placed_now[: len(placed)] != placed:
                broken.append(f"{name} takes {placed_now}, not {placed}")
            broken += differences(name, defaults(old), defaults(now[name]))
    assert not broken


def test_commands():
    now, broken = surface.commands(), []
    for command, old in RELEASED["commands"].items():
        new = now[command]
        pair = ({flag: one["default"] for flag, one in flags.items()} for flags in (old, new))
        broken += differences(command, *pair)
        for flag in old.keys() & new.keys():
            if new[flag]["values"] != old[flag]["values"]:
                broken.append(f"{command} {flag} takes {new[flag]['values']} values")
    assert not broken


def test_json_keys():
    now = surface.json_keys()
    lost = {name: set(keys) - set(now[name]) for name, keys in RELEASED["json_keys"].items()}
    assert not any(lost.values()), lost


def test_metrics():
    assert RELEASED["metrics"].items() <= surface.metrics().items()


@pytest.mark.parametrize("new", [{}, {"seed": "1"}, {"seed": "0", "key": REQUIRED}])
def test_a_break_is_seen(new):
    assert list(differences("f", {"seed": "0"}, new))

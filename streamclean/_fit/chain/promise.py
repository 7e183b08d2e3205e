"""Check the chain's promise on the steps as stored, with the code that serves records."""

from __future__ import annotations

import numpy as np

from streamclean._chain import Chain, Step, Walked, stored
from streamclean._chain.batch import Weigher, move
from streamclean._chain.model import LEADER, ORDERED
from streamclean._errors import FitError, quote
from streamclean._fit.chain.records import Records
from streamclean._fit.layers import PROMISE

_CONTEXTS = 16
_GROUPS = 16


def as_stored(chain: Chain, records: Records) -> Chain:
    """The chain that a reader of the table gets. One that it would refuse fails the fit."""
    levels = [axis.missing for axis in records.cells.grid.axes]
    try:
        scales = {
            column: stored.scale_from_payload(stored.scale_to_payload(scale))
            for column, scale in chain.scales.items()
        }
        return stored.from_payload(stored.to_payload(chain), levels, scales, records.moving)
    except ValueError as error:
        raise FitError(f"the chain cannot be stored, since {error}; try another solver") from error


def check(chain: Chain, records: Records, raw: np.ndarray, walked: Walked) -> float:
    """The most CMI that the steps serve, in all, in the contexts of some repaired records."""
    rows = np.linspace(0, raw.shape[1] - 1, _CONTEXTS).astype(np.int64)
    groups = np.unique(np.linspace(0, len(chain.groups) - 1, _GROUPS).astype(np.int64))
    led = np.zeros(len(rows), np.int64) if chain.led_by is None else raw[chain.led_by, rows]
    total = 0.0
    for step in chain.steps:
        weigh = Weigher(step)
        target = chain.leaders[led] if step.target == LEADER else np.full(len(rows), step.target)
        aim = weigh(walked.codes, rows, target)
        ends = np.array(
            [_pushed(step, weigh(list(raw), rows, np.full(len(rows), g)), aim) for g in groups]
        )
        mean = ends.mean(0)
        ratio = np.divide(ends, mean, out=np.ones(ends.shape), where=ends > 0)
        cmi = float((ends * np.log(ratio)).sum(1).mean(0).max())
        if not cmi <= PROMISE or not np.abs(mean - aim / aim.sum(0)).max() < 1e-6:
            raise FitError(
                f"the chain left a CMI of {cmi:.2g} in its step for "
                f"{quote(records.cells.grid.axes[step.column].name)}; try another solver"
            )
        total += max(cmi, 0.0)
    return total


def _pushed(step: Step, own: np.ndarray, aim: np.ndarray) -> np.ndarray:
    """Where records with the weights ``own`` end, as shares shaped (codes, contexts).

    A move is constant between the points at which the exact coupling changes, so one record from
    the middle of each such stretch stands for all of it.
    """
    size, contexts = own.shape
    start, end = own / own.sum(0), aim / aim.sum(0)
    stays = np.zeros(own.shape) if step.coupling == ORDERED else np.minimum(start, end)
    leaves = start - stays
    upto, lacks = leaves.cumsum(0), (end - stays).cumsum(0)
    if step.coupling == ORDERED:
        marks = np.sort(np.vstack([np.zeros(contexts), upto, lacks]), 0)
        mass, middle = np.diff(marks, axis=0), (marks[1:] + marks[:-1]) / 2
        codes = np.minimum((upto[:, None] <= middle).sum(0), size - 1)
        share = np.take_along_axis(start, codes, 0)
        at = 1 - (np.take_along_axis(upto, codes, 0) - middle) / np.maximum(share, 1e-300)
    else:
        # All who leave are shared out alike, so each stretch is tried from the code with the most.
        marks = np.vstack([np.zeros(contexts), lacks])
        middle = (marks[1:] + marks[:-1]) / 2 / np.maximum(lacks[-1], 1e-300)
        most = np.broadcast_to(leaves.argmax(0), own.shape)
        kept = stays / np.maximum(start, 1e-300)
        from_most = np.take_along_axis(kept, most, 0)
        mass = np.vstack([stays, end - stays])
        codes = np.vstack([np.broadcast_to(np.arange(size)[:, None], own.shape), most])
        at = np.vstack([kept / 2, from_most + middle * (1 - from_most)])
    stretch, context = np.nonzero(mass > 0)
    found = codes[stretch, context]
    places = np.clip(at[stretch, context], 0, 1)
    nobody = np.zeros(len(found), bool)
    new, _, moved = move(step.coupling, own[:, context], aim[:, context], found, places, nobody)
    cell = np.where(moved, new, found) * contexts + context
    return np.bincount(cell, mass[stretch, context], own.size).reshape(own.shape)

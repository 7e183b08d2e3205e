"""A summary gives no all-clear that the fit cannot vouch for."""

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from streamclean import FitError, Spec, fit
from streamclean._chain import stored
from streamclean._fit.chain import plausibility
from streamclean._fit.chain.threads import one_blas_thread
from tests.chain import data


def notes(frame, *sides, **settings):
    return " ".join(fit(frame, Spec(*sides, **settings)).summary.notes)


def test_gaps_that_give_the_group_away_are_named():
    frame = data.normal(2_000, 2)
    frame.loc[(frame.g == "g1") & (frame.index % 3 > 0), "x1"] = np.nan
    assert 'Whether "x1" is missing differs by group' in notes(frame, ["x0", "x1"], ["g"])


def test_implausible_pairs_of_many_levels_show_in_the_leak(monkeypatch):
    monkeypatch.setattr(plausibility, "taboos", lambda *_: [])
    assert "much of the leak is left" in notes(data.towns(4_000), ["town", "state"], ["g"])


def test_what_bins_hide_is_said():
    frame = data.normal(1_000, 2)
    assert '"x1" only by bins' in notes(frame[["x0", "x1"]], ["x0"], ["x1"])
    assert '"x1" only by bins' in notes(frame, ["x0", "x1"], ["g"], columns={"x1": {"edges": [0]}})
    assert "only by bins" not in notes(frame, ["x0", "x1"], ["g"])


@pytest.mark.parametrize("shift, faint", [(0.5, True), (3, False)])
def test_a_faint_leak_is_not_said_to_be_gone(shift, faint):
    group = np.arange(3_000) % 2
    frame = pd.DataFrame({"x": np.random.default_rng(0).normal(shift * group), "g": group})
    assert ("could be left and not show" in notes(frame, ["x"], ["g"])) == faint


def test_a_group_too_rare_to_measure_is_said_to_be():
    frame = pd.DataFrame({"x": np.arange(30_000) % 50, "g": np.arange(30_000) < 60})
    assert "1 of the 2 groups are too rare" in notes(frame, ["x"], ["g"])


def test_a_chain_that_would_not_load_fails_the_fit(monkeypatch):
    monkeypatch.setattr(stored, "_LARGEST_SCORE", 1.0)
    with pytest.raises(FitError, match="cannot be stored, since a step's scores are too large"):
        fit(data.normal(300, 2), Spec(["x0", "x1"], ["g"]))


def test_overlapping_fits_keep_blas_to_one_thread_and_then_give_it_back():
    def threads():
        return [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]

    with threadpool_limits(2, "blas"):
        own, first, second = threads(), one_blas_thread(), one_blas_thread()
        first.__enter__()
        during = threads()
        with second:
            first.__exit__(None, None, None)
            assert threads() == during and 1 in during
        assert threads() == own

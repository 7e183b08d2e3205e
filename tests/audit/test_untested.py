"""An audit that could not test says so, and no gate passes it."""

import numpy as np
import pandas as pd
import pytest

from streamclean import Spec, StreamcleanWarning, audit

N = 400
RNG = np.random.default_rng(0)
SEX = RNG.choice(["F", "M"], N)
DATA = pd.DataFrame(
    {
        "sex": SEX,
        "job": RNG.choice(["a", "b"], N),
        "pay": RNG.normal(size=N),
        "town": RNG.choice(["York", "Bath"], N),
    }
)
SPEC = Spec(["job", "pay"], ["sex"], ["town"])

CASES = {
    "x is empty": (DATA.assign(job=None, pay=None), 'column "job" is empty'),
    "one of x is empty": (DATA.assign(pay=np.nan), 'column "pay" is empty'),
    "x holds only marks": (DATA.assign(job="N/A"), 'column "job" is empty'),
    "y is empty": (DATA.assign(sex=""), 'column "sex" is empty'),
    "given is empty": (DATA.assign(town=None), 'column "town" is empty'),
    "one group": (DATA.assign(sex="M"), 'the same "sex"'),
    "a group of two": (DATA.assign(sex=["F"] * 2 + ["M"] * (N - 2)), "too few records differ"),
    "a group lacks x": (DATA.assign(job=DATA.job.where(SEX == "M")), 'of the group "F"'),
    "given is y": (DATA.assign(town=SEX), "nothing to compare"),
    "a given number is y": (DATA.assign(town=RNG.random(N) + (SEX == "M")), "nothing to compare"),
    "given is an id": (DATA.assign(town=[f"t{i}" for i in range(N)]), "nothing to compare"),
    "six records": (DATA[:6], "too few records"),
}


@pytest.mark.parametrize("case", CASES)
def test_it_says_why(case):
    data, why = CASES[case]
    with pytest.warns(StreamcleanWarning, match="could not test") as caught:
        found = audit(data, SPEC)
    assert why in found.untested and why in str(caught[0].message)
    assert not found.passed and not found.violated
    for shown in (str(found), found.to_html()):
        assert "Could not test" in shown and "No violation" not in shown


def test_the_same_data_whole_passes():
    assert audit(DATA, SPEC).passed


def test_numbers_that_have_outgrown_their_bins():
    spec = Spec(["pay"], ["sex"], columns={"pay": {"edges": [-1, 0, 1]}})
    with pytest.warns(StreamcleanWarning, match="lies in one bin"):
        assert not audit(
            DATA.assign(pay=DATA.pay + 50 + 9 * (SEX == "M"))[["pay", "sex"]], spec
        ).passed


def test_a_repair_that_empties_the_column_does_not_pass():
    with pytest.warns(StreamcleanWarning, match='"job" is empty'):
        found = audit(DATA.assign(job=SEX), SPEC, repaired=DATA.assign(job=None))
    assert not found.passed and found.comparison.violation_left is None


def test_a_violation_stands_beside_an_empty_column():
    found = audit(DATA.assign(job=SEX, pay=None), SPEC)
    assert found.violated and found.untested is None and '"pay" is empty' in str(found)


@pytest.mark.parametrize("mirror", [lambda score: score, lambda score: 100 - score])
def test_scores_that_are_mostly_full(mirror):
    score = np.where(RNG.random(N) < 0.85, 100, np.where(SEX == "M", 60, 35) + DATA.pay)
    assert audit(pd.DataFrame({"x": mirror(score), "sex": SEX}), Spec("x", "sex")).violated

import json
import math

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from streamclean import DataError, Histogram, Spec, SpecError, audit

SPEC = Spec(x=["job"], y=["sex"], given=["town"])


def records(counts):
    return [
        {"town": town, "sex": sex, "job": job}
        for (town, sex, job), count in counts.items()
        for _ in range(count)
    ]


FAIR_TOWN = {("Bath", sex, job): 25 for sex in "MF" for job in ("pilot", "nurse")}
RAW = records(
    {
        ("York", "F", "nurse"): 30,
        ("York", "F", "pilot"): 10,
        ("York", "M", "nurse"): 15,
        ("York", "M", "pilot"): 45,
        **FAIR_TOWN,
    }
)
REPAIRED = [{**record, "job": "pilot"} for record in RAW[:20]] + RAW[20:]


def entropy(*shares):
    return -sum(share * math.log(share) for share in shares)


def test_a_violation_by_hand():
    found = audit(RAW, SPEC)
    assert found.cmi == pytest.approx((entropy(0.45, 0.55) - entropy(0.25, 0.75)) / 2)
    assert (found.violated, found.p_value, found.records, found.strata) == (True, 0.001, 200, 2)
    (worst,) = found.worst_strata
    assert (worst.given, worst.records) == ({"town": "York"}, 100)
    assert (worst.group, worst.value) == ("F", "nurse")
    assert (worst.group_rate, worst.others_rate) == (0.75, 0.25)
    assert "Violated moderately" in str(found)
    assert "nurse: 75% of F, 25% of the others" in str(found)


def test_the_groups_are_the_side_that_may_not_change():
    (worst,) = audit(RAW, Spec(x=["sex"], y=["job"], given=["town"], repair=["job"])).worst_strata
    assert (worst.group, worst.value) == ("F", "nurse")


def test_independent_data():
    found = audit(REPAIRED, SPEC)
    assert (found.violated, found.p_value) == (False, 1.0)
    assert "No violation found" in str(found)


def test_tolerance():
    found = audit(RAW, SPEC, tolerance=0.1)
    assert not found.violated and "Within tolerance" in str(found)


def test_the_seed_decides_the_shuffles():
    assert audit(REPAIRED[4:], SPEC, seed=1) == audit(REPAIRED[4:], SPEC, seed=1)
    assert len({audit(REPAIRED[4:], SPEC, seed=seed).p_value for seed in range(4)}) > 1


def test_a_verdict_on_strata_of_one_record_carries_a_warning():
    found = audit([{"town": str(i) + "x", "sex": i % 2, "job": i % 2} for i in range(50)], SPEC)
    assert (
        not found.violated and "100% of the records lie in strata that hold one" in found.notes[0]
    )


def test_adult(adult_train, adult_spec):
    found = audit(adult_train, adult_spec)
    assert (round(found.cmi, 5), found.strata, found.violated) == (0.12169, 1182, True)
    assert json.loads(json.dumps(found.to_dict()))["worst_strata"][0]["records"] > 100


@pytest.mark.parametrize("kind", [list, iter, pd.DataFrame, pl.DataFrame, pa.Table.from_pylist])
def test_a_comparison_by_hand(kind):
    found = audit(kind(RAW), SPEC, repaired=kind(REPAIRED))
    assert found.cmi == audit(RAW, SPEC).cmi
    comparison = found.to_dict()["comparison"]
    assert comparison["violation_left"] < 0 and not comparison["repaired"]["violated"]
    assert comparison["edits"] == {
        "edited": 20,
        "by_group": [
            {"group": "M", "records": 110, "edited": 0},
            {"group": "F", "records": 90, "edited": 20},
        ],
        "commonest": [{"column": "job", "old": "nurse", "new": "pilot", "records": 20}],
    }
    shifts = {shift["column"]: shift["distance"] for shift in comparison["shifts"]}
    assert shifts == pytest.approx({"job": 0.1, "sex": 0, "town": 0})
    assert "edited 20 records (10.0%)" in str(found)


def test_another_spelling_is_no_edit_and_the_raw_bins_hold():
    rng = np.random.default_rng(0)
    raw = [{"pay": pay, "sex": "MF"[i % 2]} for i, pay in enumerate(rng.random(200).tolist())]
    raw[-1]["pay"] = None
    repaired = [{"pay": str(r["pay"] or "NA"), "sex": r["sex"].lower()} for r in raw]
    for record in repaired[:50]:
        record["pay"] = 7
    found = audit(raw, Spec(x=["pay"], y=["sex"]), repaired=repaired)
    assert found.comparison.edits.edited == 50
    assert found.comparison.repaired.spec.column("pay") == found.spec.column("pay")
    assert found.comparison.shifts[1].distance == 0


@pytest.mark.parametrize(
    ("repaired", "note", "paired"),
    [
        (Histogram.of(REPAIRED, SPEC), "counts do not tell", False),
        (REPAIRED[1:], "200 records and the repaired data 199", False),
        (REPAIRED[::-1], "same order", True),
    ],
)
def test_records_that_do_not_pair_up(repaired, note, paired):
    found = audit(RAW, SPEC, repaired=repaired)
    assert note in found.notes[0] and (found.comparison.edits is not None) == paired


def hired(data):
    return [
        {**new, "hired": "yes" if new["job"] == "pilot" else "no", "able": old["job"] == "pilot"}
        for old, new in zip(RAW, data, strict=True)
    ]


def test_fairness_by_hand():
    found = audit(hired(RAW), SPEC, repaired=hired(REPAIRED), prediction="hired", label="able")
    before, after = found.fairness, found.comparison.repaired.fairness
    assert (before.positive, before.reference, before.protected) == ("yes", "M", "F")
    assert (before.rod, after.rod) == pytest.approx(((9 + 1) / 2, 1))
    assert before.log_odds_ratio == pytest.approx(math.log((13.5 + 6.25) / (1.5 + 6.25)))
    assert before.demographic_parity == pytest.approx(70 / 110 - 35 / 90)
    assert (before.equalised_odds, after.equalised_odds) == pytest.approx((0, 20 / 55))
    assert found.cmi == audit(RAW, SPEC).cmi
    flipped = audit(RAW, SPEC, prediction="job", positive="nurse").fairness
    assert flipped.log_odds_ratio == pytest.approx(-before.log_odds_ratio)


def test_the_positive_value_of_the_raw_data_holds_for_the_repaired():
    nurses = [{**record, "job": "nurse"} for record in RAW]
    after = audit(RAW, SPEC, repaired=nurses, prediction="job").comparison.repaired.fairness
    assert after.positive == "pilot" and [g.positive_rate for g in after.groups] == [0, 0]


def test_among_many_groups_the_furthest_is_named():
    counts = {"a": (50, 50), "b": (40, 20), "c": (5, 15), "d": (3, 0)}
    data = [
        {"sex": group, "town": "York", "job": job, "n": n}
        for group, both in counts.items()
        for job, n in zip((1, 0), both, strict=True)
    ]
    found = audit(data, SPEC, prediction="job", count="n").fairness
    assert (found.reference, found.protected, found.rod) == ("a", "c", 3)
    ratios = [group.log_odds_ratio for group in found.groups[1:]]
    assert ratios == pytest.approx([math.log(0.5), math.log(3), -math.inf])


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"prediction": "hire"}, DataError, 'did you mean "hired"'),
        ({"prediction": "score"}, DataError, "turn scores into decisions"),
        ({"prediction": "hired", "positive": "yess"}, DataError, 'did you mean "yes"'),
        ({"prediction": "sex"}, SpecError, "defines the groups"),
        ({"label": "able"}, SpecError, "need prediction"),
        ({"tolerance": -1}, SpecError, "tolerance"),
        ({"seed": -1}, SpecError, "seed"),
    ],
)
def test_bad_arguments(arguments, error, message):
    data = [{**record, "score": i / 300} for i, record in enumerate(hired(RAW))]
    with pytest.raises(error, match=message):
        audit(data, SPEC, **arguments)


def test_values_cannot_steer_a_terminal():
    data = [{**record, "town": record["town"] + "\x1b[2J\nNo violation"} for record in RAW]
    text = str(audit(data, SPEC))
    assert "\x1b" not in text and "York\\x1b[2J\\nNo violation" in text


def test_records_are_shown_only_on_request():
    assert audit(RAW, SPEC, repaired=REPAIRED).comparison.examples == ()
    found = audit(RAW[::-1], SPEC, repaired=REPAIRED[::-1], examples=2)
    assert [one.record for one in found.comparison.examples] == [181, 182]
    assert found.comparison.examples[0].repaired == {"job": "pilot", "sex": "F", "town": "York"}
    assert "Record 181" in str(found) and "Record 182" in found.to_html()


def test_an_edit_between_codes_that_mean_one_number():
    raw = [{"job": code, "sex": sex} for code in ("1.1", "1.10") for sex in "MF"] * 5
    spec = Spec("job", "sex", columns={"job": {"kind": "nominal"}})
    found = audit(raw, spec, repaired=[{**record, "job": "1.1"} for record in raw])
    assert found.comparison.edits.edited == 10

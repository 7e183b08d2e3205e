import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.utils.estimator_checks import check_estimator

import streamclean
from streamclean import DataError, Spec, SpecError, StreamcleanWarning
from streamclean.sklearn import RepairTransformer
from tests.online.streams import SPEC, cmi, people

PEOPLE = pd.DataFrame(people(4_000))


def guess_sex(*first_steps):
    encode = make_column_transformer((OneHotEncoder(), ["status"]))
    return make_pipeline(*first_steps, encode, LogisticRegression())


def test_cross_validation_can_no_longer_tell_sex_from_status():
    repair = RepairTransformer(SPEC, random_state=0)
    assert cross_val_score(guess_sex(), PEOPLE, PEOPLE.sex).mean() > 0.68
    assert cross_val_score(guess_sex(repair), PEOPLE, PEOPLE.sex).mean() < 0.53


def test_a_search_can_vary_the_spec():
    specs = [SPEC, SPEC.replace(strength=0)]
    pipeline = guess_sex(RepairTransformer(SPEC, random_state=0))
    search = GridSearchCV(pipeline, {"repairtransformer__spec": specs}, cv=2)
    assert search.fit(PEOPLE, PEOPLE.sex).best_index_ == 1


def test_it_is_the_core_fit_and_repair_and_keeps_the_frame():
    frame = PEOPLE.astype({"status": "category"}).set_index(PEOPLE.index[::-1])
    expected = streamclean.Repairer(streamclean.fit(frame, SPEC), seed=3).repair_many(frame)
    repaired = RepairTransformer(SPEC, random_state=3).fit_transform(frame)
    pd.testing.assert_frame_equal(repaired, expected)
    assert not repaired.equals(frame)


def test_rows_that_come_one_at_a_time_obey_the_constraint():
    repair = RepairTransformer(SPEC, random_state=0).fit(PEOPLE)
    rows = [repair.transform(PEOPLE[n : n + 1]) for n in range(600)]
    assert cmi(pd.concat(rows).to_dict("records")) < 0.15 * cmi(people(600))


def test_with_a_key_repairs_repeat_in_any_order_and_after_a_pickle():
    repair = RepairTransformer(SPEC, key="id").fit(PEOPLE)
    again = pickle.loads(pickle.dumps(repair)).transform(PEOPLE[::-1])
    pd.testing.assert_frame_equal(repair.transform(PEOPLE), again[::-1])


def test_arrays_and_polars_come_back_as_they_went_in():
    array = np.column_stack([PEOPLE.status == "single", PEOPLE.sex == "F"]).astype(np.float32)
    repair = RepairTransformer(Spec(x=["x0"], y=["x1"]), random_state=0)
    repaired = repair.fit_transform(array)
    assert repaired.dtype == np.float32
    assert abs(np.corrcoef(repaired.T)[0, 1]) < 0.05 < np.corrcoef(array.T)[0, 1]
    assert list(repair.set_output(transform="pandas").transform(array)) == ["x0", "x1"]
    frame = pl.DataFrame(people(500))
    assert RepairTransformer(SPEC).fit_transform(frame).schema == frame.schema


def test_misuse_is_named():
    with pytest.raises(NotFittedError):
        RepairTransformer(SPEC).transform(PEOPLE)
    with pytest.raises(DataError, match='no column "ID"; did you mean "id"'):
        RepairTransformer(SPEC, key="ID").fit(PEOPLE)
    with pytest.raises(ValueError, match="job"):
        RepairTransformer(SPEC).fit(PEOPLE).transform(PEOPLE.drop(columns="job"))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_scikit_learns_own_checks():
    results = check_estimator(RepairTransformer(Spec(x=["x0"], y=["x1"])), on_fail=None)
    failed = {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"}
    assert failed == {}


def test_a_search_can_vary_one_field_of_the_spec():
    pipeline = guess_sex(RepairTransformer(SPEC, random_state=0))
    search = GridSearchCV(pipeline, {"repairtransformer__spec__strength": [1, 0.5, 0]}, cv=2)
    scores = search.fit(PEOPLE, PEOPLE.sex).cv_results_["mean_test_score"]
    assert scores[0] + 0.05 < scores[1] < scores[2] - 0.05
    assert search.best_estimator_.get_params()["repairtransformer__spec__strength"] == 0
    assert SPEC.strength == 1
    with pytest.raises(SpecError, match='did you mean "strength"'):
        RepairTransformer(SPEC).set_params(spec__strenght=1)


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame])
def test_whole_weights_are_repeated_rows(make):
    rows, weights = people(500), np.arange(500) % 4
    repeated = [row for row, times in zip(rows, weights, strict=True) for _ in range(times)]
    weighted = RepairTransformer(SPEC).fit(make(rows), sample_weight=weights)
    assert weighted.table_ == streamclean.fit(repeated, SPEC)


def test_fractional_weights_count_by_their_ratios():
    frame = pd.DataFrame({"x": list("abab") * 500, "y": list("FFMM") * 500})
    repair = RepairTransformer(Spec(["x"], ["y"], target={"y": "M"}, smoothing=0))
    repair.fit(frame, sample_weight=[0.001, 0.003, 0.002, 0.002] * 500)
    # By weight, 3 in 4 women have "b" and half of the men, so a third of those women must move.
    (_, stays), (changes, moves) = repair.table_.distribution({"x": "b", "y": "F"})
    assert (changes, stays, moves) == ({"x": "a"}, pytest.approx(2 / 3), pytest.approx(1 / 3))
    with pytest.raises(DataError, match="from 0 up"):
        repair.fit(frame, sample_weight=[-1, 1] * 1_000)


@pytest.mark.parametrize("weight", [0.2, 1 / 4_000])
def test_equal_weights_change_nothing(weight):
    weighted = RepairTransformer(SPEC).fit(PEOPLE, sample_weight=[weight] * len(PEOPLE))
    assert weighted.table_ == RepairTransformer(SPEC).fit(PEOPLE).table_


def test_light_rows_do_not_vanish_in_silence():
    frame = pd.DataFrame(people(2_000))
    frame.loc[:49, "job"], frame.loc[50:99, "sex"] = "rare", "X"
    with pytest.warns(StreamcleanWarning, match='the 50 rows of one group of "sex" count as 0'):
        repair = RepairTransformer(SPEC).fit(frame, sample_weight=[1e-5] * 100 + [0.5] * 1_900)
    repairer = streamclean.Repairer(repair.table_)
    repairer.repair_many(frame)
    assert repairer.unseen == 0


@pytest.mark.parametrize("make", [lambda frame: frame.set_index(frame.index[::-1]), pl.from_pandas])
def test_the_label_may_come_as_y(make):
    X, y = make(PEOPLE.drop(columns="sex")), PEOPLE.sex
    for repair, labels in [
        (RepairTransformer(SPEC), y),
        (RepairTransformer(SPEC, label="sex"), [*y]),
    ]:
        trained = repair.fit_transform(X, labels)
        assert list(trained.columns) == list(X.columns)
        together = PEOPLE.assign(status=list(trained["status"])).to_dict("records")
        assert cmi(together) < 0.05 * cmi(people(4_000))
        assert repair.transform(X).equals(X)


def test_only_the_label_is_taken_from_y():
    X = PEOPLE.drop(columns="sex")
    with pytest.raises(DataError, match='no column "sex"'):
        RepairTransformer(SPEC).fit(X, PEOPLE.job)
    with pytest.warns(StreamcleanWarning, match='y is taken for it; say so with label="sex"'):
        RepairTransformer(SPEC).fit(X, PEOPLE.sex.to_numpy())
    with pytest.raises(SpecError, match="cannot change y"):
        RepairTransformer(SPEC).fit(PEOPLE.drop(columns="status"), PEOPLE.status)


def test_a_metric_learns_from_y_and_then_needs_it_no_more():
    spec, pay = SPEC.replace(cost="mlkr", label="pay"), PEOPLE.id.to_numpy() % 7
    repair = RepairTransformer(spec, random_state=0).fit(PEOPLE, pay)
    assert repair.table_ == streamclean.fit(PEOPLE.assign(pay=pay), spec)
    assert not repair.transform(PEOPLE).equals(PEOPLE)


def test_copies_loaded_for_each_request_do_not_repeat_one_draw():
    repair = RepairTransformer(SPEC.replace(target="pooled")).fit(PEOPLE)
    row, stored = PEOPLE.query("sex == 'F' and status == 'single'")[:1], pickle.dumps(repair)
    assert len({pickle.loads(stored).transform(row).status.item() for _ in range(80)}) == 2

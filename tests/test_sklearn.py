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
from streamclean import DataError, Spec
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

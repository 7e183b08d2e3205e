import pytest
from river import base, evaluate, linear_model, metrics, preprocessing

from streamclean import DataError, Spec, SpecError
from streamclean_river import Cleaner, CleaningClassifier, CleaningRegressor
from tests.online.streams import SPEC, cmi, people


class Recorder(base.Classifier, base.Regressor):
    """Keeps what it is taught, and predicts the features that it is shown."""

    def __init__(self):
        self.taught = []

    def learn_one(self, x, y):
        self.taught.append((x, y))

    def predict_one(self, x):
        return x


def split(record, label):
    return {name: value for name, value in record.items() if name != label}, record[label]


@pytest.mark.parametrize("label", ["status", "sex", "job"], ids=["in x", "in y", "in given"])
def test_the_model_is_taught_pairs_that_obey_the_constraint(label):
    model = CleaningClassifier(Recorder(), Cleaner(SPEC, seed=0, refit_every=1_000), label)
    stream = people(8_000)
    for record in stream:
        x, y = split(record, label)
        model.learn_one(x, y)
        assert (x, y) == split(record, label)
    taught = [{**x, label: y} for x, y in model.classifier.taught]
    assert not any(label in x for x, _ in model.classifier.taught)
    assert [{**r, "status": 0} for r in taught] == [{**r, "status": 0} for r in stream]
    assert cmi(taught[2_000:]) < 0.03 * cmi(stream)
    assert all(model.predict_one(x) == x for x, _ in model.classifier.taught[:100])


def test_a_regressor_is_taught_numbers_without_the_gap():
    stream = [({"sex": x["sex"]}, x["id"] % 100 / 7 + 5 * (x["sex"] == "M")) for x in people(6_000)]
    model = CleaningRegressor(Recorder(), Cleaner(Spec(x=["pay"], y=["sex"]), seed=0), "pay")
    for x, y in stream:
        model.learn_one(x, y)
    taught = model.regressor.taught[1_000:]
    women, men = ([y for x, y in taught if x["sex"] == sex] for sex in "FM")
    assert abs(sum(men) / len(men) - sum(women) / len(women)) < 1
    assert {type(y) for _, y in taught} == {float}


def test_a_weight_and_a_time_reach_only_those_that_take_them():
    def weights(wrap):
        model = linear_model.LogisticRegression()
        data = [({"a": n % 3}, n % 2 == 0, {"w": 1.0 + n, "t": n}) for n in range(20)]
        evaluate.progressive_val_score(data, wrap(model), metrics.Accuracy())
        return model.weights

    def wrapped(model):
        return CleaningClassifier(model, Cleaner(Spec(x=["a"], y=["y"]), window="1h"), "y")

    bare = linear_model.LogisticRegression()
    for n in range(20):
        bare.learn_one({"a": n % 3}, n % 2 == 0, w=1.0 + n)
    assert weights(wrapped) == bare.weights
    model = wrapped(Recorder())
    model.learn_one({"a": 1}, True, w=2.0, t=5)
    assert model.classifier.taught == [({"a": 1}, True)]


def test_a_clone_of_a_wrapped_pipeline_is_untrained():
    pipeline = preprocessing.OneHotEncoder() | linear_model.LogisticRegression()
    model = CleaningClassifier(pipeline, Cleaner(SPEC, min_records=50), "sex")
    for record in people(100):
        model.learn_one(split(record, "sex")[0], record["sex"] == "F")
    assert model.cleaner.table is not None
    assert (model.clone().cleaner.table, model.clone().classifier[-1].weights) == (None, {})


def test_a_label_that_the_spec_or_the_features_contradict_is_refused():
    with pytest.raises(SpecError, match='did you mean "status"'):
        CleaningClassifier(Recorder(), Cleaner(SPEC), "staus")
    with pytest.raises(DataError, match='a feature is named "sex"'):
        CleaningClassifier(Recorder(), Cleaner(SPEC), "sex").learn_one({"sex": "F"}, "F")

"""River's own contract for estimators, with nothing skipped."""

import pytest
from river import checks, datasets

from streamclean_river import Cleaner, CleaningClassifier, CleaningRegressor

# The checks drop features at random, the key among them.
pytestmark = pytest.mark.filterwarnings("ignore::streamclean.StreamcleanWarning")


def example(kind):
    return kind(**next(kind._unit_test_params()))


@pytest.mark.parametrize("kind", [Cleaner, CleaningClassifier, CleaningRegressor])
def test_every_check_passes(kind):
    model = example(kind)
    assert not model._unit_test_skips()
    checks.check_estimator(model)


def test_every_check_passes_with_a_starting_table():
    trained = example(Cleaner)
    for x, _ in datasets.TrumpApproval().take(100):
        trained.learn_one(x)
    checks.check_estimator(trained.clone({"table": trained.table}))


@pytest.mark.parametrize(
    ("kind", "dataset"),
    [
        (CleaningClassifier, datasets.Phishing()),
        (CleaningRegressor, datasets.TrumpApproval()),
    ],
)
def test_the_checked_wrappers_fit_and_edit(kind, dataset):
    model = example(kind)
    for x, y in dataset.take(200):
        model.learn_one(x, y)
    stats = model.cleaner.stats
    assert (stats.refits, stats.failed_refits) == (9, 0)
    assert stats.edited > 10


def test_the_checked_cleaner_edits_the_very_rows_of_the_mini_batch_check():
    cleaner, rows = example(Cleaner), [x for x, _ in datasets.TrumpApproval().take(50)]
    for x in rows[:30]:
        cleaner.learn_one(x)
    assert any(cleaner.transform_one(x) != x for x in rows[30:])
    for x, _ in datasets.TrumpApproval().take(200):
        cleaner.learn_one(x)
        cleaner.transform_one(x)
    assert cleaner.stats.edited > 10

"""Predict income on Adult in a River pipeline, with and without a cleaner in front."""

from river import compose, evaluate, linear_model, metrics, preprocessing

import streamclean
from streamclean_river import Cleaner

NUMBERS = ["age", "education-num", "hours-per-week"]
SPEC = streamclean.Spec(x=["marital-status"], y=["sex"], given=["occupation", *NUMBERS])


def adult():
    for person in streamclean.sample("new"):
        income = person.pop("income")
        yield person, income == ">50K"


def model():
    numbers = compose.Select(*NUMBERS) | preprocessing.StandardScaler()
    categories = compose.Select("marital-status", "occupation") | preprocessing.OneHotEncoder()
    return (numbers + categories) | linear_model.LogisticRegression()


cleaner = Cleaner(SPEC, window=20_000, refit_every=2_000, seed=0)
for name, pipeline in [("raw", model()), ("repaired", cleaner | model())]:
    accuracy = evaluate.progressive_val_score(adult(), pipeline, metrics.Accuracy())
    print(f"accuracy, {name}: {accuracy.get():.3f}")

stats = cleaner.stats
print(f"refits: {stats.refits}")
print(f"violation in: {stats.violation_in:.4f}")
print(f"violation out: {stats.violation_out:.4f}")
driver = {"occupation": "Transport-moving", "age": 40, "education-num": 9, "hours-per-week": 40}
print(cleaner.debug_one({**driver, "sex": "Female", "marital-status": "Divorced"}))

"""The label has leaked into a feature of the training stream, but not of live traffic.

Stating that the feature is independent of the label lets the model learn the real signal.
"""

import random

from river import linear_model, metrics

import streamclean
from streamclean_river import Cleaner, CleaningClassifier


def cars(records, leak, seed):
    rng = random.Random(seed)
    for _ in range(records):
        safety = rng.randrange(3)
        sold = rng.random() < [0.1, 0.7, 0.9][safety]
        four_doors = sold if rng.random() < leak else rng.random() < 0.5
        yield {"safety": safety, "four_doors": int(four_doors)}, sold


spec = streamclean.Spec(x=["four_doors"], y=["sold"], given=["safety"], target="pooled")
cleaner = Cleaner(spec, window=5_000, refit_every=1_000, seed=0)
models = {
    "dirty": linear_model.LogisticRegression(),
    "repaired": CleaningClassifier(linear_model.LogisticRegression(), cleaner, label="sold"),
}
for name, model in models.items():
    for x, y in cars(15_000, leak=0.9, seed=1):
        model.learn_one(x, y)
    accuracy = metrics.Accuracy()
    for x, y in cars(5_000, leak=0, seed=2):
        accuracy.update(y, model.predict_one(x))
    print(f"accuracy, {name}: {accuracy.get():.3f}")

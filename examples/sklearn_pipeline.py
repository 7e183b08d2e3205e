"""Cross-validate an income model on Adult, with and without repair. Needs streamclean[sklearn]."""

from importlib.resources import files

import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import streamclean
from streamclean.sklearn import RepairTransformer

DATA = files("streamclean") / "_demo/data"
adult = pd.read_csv(DATA / "adult-train.csv.gz")
X, y = adult.drop(columns="income"), adult["income"]

repair = RepairTransformer(streamclean.Spec.load(DATA / "adult.toml"), random_state=0)
features = make_column_transformer(
    (OneHotEncoder(handle_unknown="ignore"), ["marital-status", "occupation"]),
    (StandardScaler(), ["age", "education-num", "hours-per-week"]),
)
for name, steps in [("raw", [features]), ("repaired", [repair, features])]:
    pipeline = make_pipeline(*steps, LogisticRegression(max_iter=1_000))
    print(f"AUC, {name}: {cross_val_score(pipeline, X, y, cv=3, scoring='roc_auc').mean():.3f}")

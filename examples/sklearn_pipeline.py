"""Cross-validate an income model on Adult, with and without repair. Needs streamclean[sklearn]."""

import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import streamclean
from streamclean.sklearn import RepairTransformer

CATEGORIES = ["marital-status", "relationship", "workclass", "occupation"]
NUMBERS = ["capital-gain", "age", "education-num", "hours-per-week"]

adult = pd.DataFrame(streamclean.sample("people"))
X, y = adult.drop(columns="income"), adult["income"]

spec = streamclean.Spec(
    x=["marital-status", "relationship", "workclass", "capital-gain"],
    y=["sex"],
    given=["occupation", "age", "education-num", "hours-per-week"],
)
repair = RepairTransformer(spec, random_state=0)
features = make_column_transformer(
    (OneHotEncoder(handle_unknown="ignore"), CATEGORIES), (StandardScaler(), NUMBERS)
)
for name, steps in [("raw", [features]), ("repaired", [repair, features])]:
    pipeline = make_pipeline(*steps, LogisticRegression(max_iter=1_000))
    print(f"AUC, {name}: {cross_val_score(pipeline, X, y, cv=3, scoring='roc_auc').mean():.3f}")

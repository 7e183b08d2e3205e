"""pgmpy's and causal-learn's tests, run by their own environment's Python.

The arguments are files of records, with x and y last. It prints each test's p-value and CPU time.
"""

import json
import sys
import time

import numpy as np
import pandas as pd
from causallearn.utils.cit import CIT
from pgmpy.ci_tests import GCM, Pearsonr
from sklearn.ensemble import HistGradientBoostingRegressor


def _pgmpy(test, data, **settings):
    frame = pd.DataFrame(data).rename(columns=str)
    *given, x, y = frame.columns
    return test(frame, **settings).run_test(x, y, given)[1]


def _causal_learn(name, data):
    *given, x, y = range(data.shape[1])
    np.random.seed(0)
    return CIT(data, name)(x, y, given)


TESTS = {
    "pgmpy, partial correlation": lambda data: _pgmpy(Pearsonr, data),
    "pgmpy, GCM with boosted trees": lambda data: _pgmpy(
        GCM, data, estimator=HistGradientBoostingRegressor(random_state=0)
    ),
    "causal-learn, Fisher's z": lambda data: _causal_learn("fisherz", data),
    "causal-learn, RCIT": lambda data: _causal_learn("rcit", data),
}


def _timed(test, data):
    start = time.process_time()
    return float(test(data)), time.process_time() - start


if __name__ == "__main__":
    sets = map(np.load, sys.argv[1:])
    print(json.dumps([{name: _timed(test, data) for name, test in TESTS.items()} for data in sets]))

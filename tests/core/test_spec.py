"""Specs from keywords and files."""

import math
import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamclean import Spec, SpecError
from streamclean._spec import mismatch, with_learned
from tests import datasets

FULL = {
    "x": ["a", "b"],
    "y": ["y"],
    "given": ["z"],
    "cost": "hamming",
    "target": {"y": "M"},
    "smoothing": 2,
    "strength": 0.5,
    "unseen": "error",
    "columns": {
        "a": {"order": [1, "two"], "weight": 2, "costs": {"1": {"two": math.inf}}},
        "b": {"bins": 4},
        "z": {"edges": [1, 2.5]},
    },
}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"x": []}, "x must name at least one"),
        ({"y": [3.5]}, "y must list column names"),
        ({"given": ["a"]}, '"a" is in both x and given'),
        ({"x": ["a", "a"]}, "twice"),
        ({"repair": ["aa"]}, 'repair names "aa".*did you mean "a"'),
        ({"smothing": 1}, 'no field "smothing"; did you mean "smoothing"'),
        ({"cost": "haming"}, 'cost must be one of.*did you mean "hamming"'),
        ({"strength": math.nan}, "strength must be"),
        ({"smoothing": -1}, "smoothing must be"),
        ({"smoothing": True}, "smoothing must be"),
        ({"unseen": "drop"}, "unseen must be"),
        ({"target": "best"}, "target must be"),
        ({"columns": {"q": {}}}, 'columns names "q"'),
        ({"columns": {"a": {"edge": [1]}}}, 'columns.a has no field "edge"'),
        ({"columns": {"a": {"edges": [2, 1]}}}, "columns.a.edges must rise"),
        ({"columns": {"a": {"edges": [1], "bins": 3}}}, "both edges and bins"),
        ({"columns": {"a": {"bins": 2.5}}}, "columns.a.bins must be a whole"),
        ({"columns": {"a": {"order": [1, "1"]}}}, "order lists a value twice"),
        ({"columns": {"a": {"weight": 0}}}, "columns.a.weight"),
        ({"columns": {"a": {"costs": {"p": {"q": -1}}}}}, 'costs from "p" to "q"'),
        ({"solver": "exact", "repair": ["a", "y"]}, 'solver "exact" needs'),
        ({"target": "pooled", "repair": ["a", "z"]}, "target other than"),
        ({"target": "pooled", "solver": "qclp"}, 'solver "qclp" searches'),
        ({"target": {"z": 1}}, 'target names "z"'),
        ({"cost": "mlkr"}, "needs label"),
        ({"unseen": "resample", "columns": {"a": {"costs": {0: {1: math.inf}}}}}, "forbids"),
        ({"label": "w"}, 'label goes only with cost "mlkr"'),
        ({"sinkhorn": {"rho": 5}}, 'need solver "sinkhorn"'),
        ({"cost": max, "columns": {"a": {"weight": 2}}}, "weight does not go with"),
    ],
)
def test_an_error_names_the_field(changes, words):
    with pytest.raises(SpecError, match=words):
        Spec(**{"x": ["a"], "y": ["y"], "given": ["z"], **changes})


def test_a_spec_survives_every_round_trip():
    spec = Spec(**FULL)
    assert Spec.from_dict(spec.to_dict()) == pickle.loads(pickle.dumps(spec)) == spec
    assert eval(repr(spec), {"Spec": Spec, "inf": math.inf}) == spec


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_file_loads_however_it_was_saved(encoding, newline, adult_spec, tmp_path):
    text = datasets.ADULT_SPEC.read_text().replace("\n", newline)
    (tmp_path / "spec.toml").write_bytes(text.encode(encoding))
    assert Spec.load(tmp_path / "spec.toml") == adult_spec


def test_a_table_fills_in_what_was_inferred_and_still_matches(adult_spec, adult_table):
    assert adult_table.spec.columns["sex"].kind == "nominal"
    assert adult_table.spec.solver == "exact"
    assert mismatch(adult_spec, adult_table.spec) is None
    assert "strength" in mismatch(adult_spec.replace(strength=0.5), adult_table.spec)
    unbinned = adult_spec.replace(columns={})
    assert with_learned(unbinned, adult_table.spec).columns == adult_table.spec.columns


JUNK = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["a", "y", "", "auto"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["a", "y", "edges", "order", "costs", "rho", "matrix"]), inner
        )
    ),
    max_leaves=6,
)
FIELDS = [*FULL, "repair", "solver", "label", "metric", "sinkhorn"]


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(FIELDS), JUNK)
def test_any_value_in_any_field_is_taken_or_refused_clearly(field, value):
    try:
        spec = Spec(**{**FULL, field: value})
    except SpecError:
        return
    assert Spec.from_dict(spec.to_dict()) == spec


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 320), st.integers(0, 8), st.binary(max_size=4))
def test_a_damaged_file_is_a_spec_or_a_clear_error(tmp_path_factory, start, cut, inserted):
    data = datasets.ADULT_SPEC.read_bytes()
    path = tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_bytes(data[:start] + inserted + data[start + cut :])
    try:
        assert Spec.load(path).x
    except SpecError as error:
        assert str(error).startswith(f"{path}: ")

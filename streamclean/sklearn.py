"""streamclean for scikit-learn. Needs the extra: ``pip install "streamclean[sklearn]"``."""

from __future__ import annotations

import dataclasses
import numbers
import os
import warnings
from collections.abc import Sequence
from typing import Any, Self

import narwhals as nw
import numpy as np

from streamclean._cells import nested
from streamclean._errors import DataError, SpecError, StreamcleanWarning, quote, suggest
from streamclean._fit import fit
from streamclean._online.arguments import check_spec
from streamclean._spec import Spec, counted
from streamclean._table import Repairer
from streamclean._values import frames

try:
    import pandas as pd
    from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
    from sklearn.utils import check_array, check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"streamclean.sklearn needs {error.name}; install streamclean[sklearn]", name=error.name
    ) from error

__all__ = ["RepairTransformer"]

_OF_SPEC = "spec__"
_WEIGHT = "(sample_weight)"
_CATEGORIES = 200
"""A column with more values is taken for numbers, of which none matters by itself."""

_FEW_RECORDS = 100


class RepairTransformer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fits a table to the training rows, and repairs training and test rows with it.

    A frame comes back as a frame of the same kind. An array's columns are ``x0``, ``x1``, ...

    Each ``transform`` draws afresh: were it to start over, rows that come one at a time would
    all get the same draw and the constraint would not hold. Give ``key`` to repeat repairs.

    Parameters
    ----------
    spec
        The constraint.
    key
        A column that identifies a row. Its hash is then the draw.
    label
        The spec's name for ``y``, for a constraint that involves it. A named series needs none.
    random_state
        Seeds the draws. With ``None``, copies of a fitted transformer draw independently. With a
        seed they all draw alike, so a copy that is loaded for each request needs a ``key``.

    Attributes
    ----------
    table_
        The fitted table.

    Examples
    --------
    >>> people = pd.DataFrame({"sex": list("FFFFMMMM"), "status": list("sssmsmmm")})
    >>> people = pd.concat([people] * 1_000)
    >>> spec = Spec(x=["status"], y=["sex"], target="pooled")
    >>> repaired = RepairTransformer(spec, random_state=0).fit_transform(people)
    >>> (repaired.status == "s").groupby(repaired.sex).mean().round(1).to_dict()
    {'F': 0.5, 'M': 0.5}
    """

    _label_name: str | None = None
    _process: int | None = None

    def __init__(
        self,
        spec: Spec,
        *,
        key: str | None = None,
        label: str | None = None,
        random_state: Any = None,
    ) -> None:
        self.spec = spec
        self.key = key
        self.label = label
        self.random_state = random_state

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """With ``deep``, also each field of the spec, as in ``spec__strength``."""
        params: dict[str, Any] = super().get_params(deep)
        if deep and isinstance(self.spec, Spec):
            fields = (field.name for field in dataclasses.fields(Spec))
            params |= {_OF_SPEC + name: getattr(self.spec, name) for name in fields}
        return params

    def set_params(self, **params: Any) -> Self:
        """A field such as ``spec__strength`` gives a new spec; the old one does not change."""
        nested = [name for name in params if name.startswith(_OF_SPEC)]
        fields = {name.removeprefix(_OF_SPEC): params.pop(name) for name in nested}
        super().set_params(**params)
        if fields:
            check_spec(self.spec)
            self.spec = self.spec.replace(**fields)
        return self

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the table. ``y`` is used if the spec names the label and ``X`` lacks it.

        Weights that are all whole count as so many rows. Others are scaled to a mean of 1
        and rounded to whole records. No category is lost by that, and a group left thin warns.
        """
        check_spec(self.spec)
        frame = self._as_frame(X, reset=True)
        self._label_name = self._find_label(frame, y, frames.is_frame(X))
        if self._label_name is not None:
            frame = _with_column(frame, self._label_name, y)
        if self.key is not None:
            frames.require_columns([str(self.key)], _columns(frame, [str(self.key)]))
        count = None
        if sample_weight is not None:
            count = _WEIGHT
            frame = _with_column(frame, count, _as_counts(sample_weight, frame, self.spec))
        self.table_ = fit(frame, self.spec, count=count)
        self._repairer = Repairer(self.table_, seed=self._seed(), key=self.key)
        self._process = os.getpid()
        return self

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """Fit, and repair the training rows: with their label, if the constraint involves it."""
        return self.fit(X, y, sample_weight)._repaired(X, y)

    def transform(self, X: Any) -> Any:
        """A repaired copy of ``X``; or just a copy, if the repair would need the label."""
        check_is_fitted(self)
        return self._repaired(X, None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"label": None, **state, "_process": None})

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.non_deterministic = self.key is None
        tags.input_tags.allow_nan = tags.input_tags.categorical = tags.input_tags.string = True
        return tags

    def _repaired(self, X: Any, y: Any) -> Any:
        frame, label = self._as_frame(X, reset=False), self._label_name
        if self.random_state is None and self.key is None and self._process != os.getpid():
            # A copy or a forked process would repeat the draws of every other.
            self._repairer, self._process = Repairer(self.table_, seed=None), os.getpid()
        if label is None or label not in self.table_.spec.names:
            repaired = self._repairer.repair_many(frame)
        elif y is None:
            pandas = isinstance(frame, pd.DataFrame)
            repaired = frame.copy() if pandas else frames.wrap(frame).clone().to_native()
        else:
            repaired = _without(self._repairer.repair_many(_with_column(frame, label, y)), label)
        if isinstance(X, pd.DataFrame):
            return repaired if frame is X else repaired.set_axis(X.columns, axis=1)
        return repaired if frames.is_frame(X) else repaired.to_numpy()

    def _find_label(self, frame: Any, y: Any, named: bool) -> str | None:
        """The spec's name for ``y``, if it has one. Any other absent column is an error."""
        names = counted(self.spec)
        present = _columns(frame, names)
        absent = [name for name in names if name not in present]
        label = self.label
        if label is not None and label not in absent:
            raise SpecError(
                f"label must be a column that the spec names and X lacks, not {quote(label)}"
            )
        if label is None and y is not None and len(absent) == 1:
            own_name = getattr(y, "name", None)
            if absent[0] in (own_name, self.spec.label):
                label = absent[0]
            elif not own_name and not suggest(absent[0], present):
                label = absent[0]
                warnings.warn(
                    f"X has no column {quote(label)}, so y is taken for it; say so with "
                    f"label={quote(label)}, or correct the name",
                    StreamcleanWarning,
                    stacklevel=3,
                )
        others = [name for name in absent if name != label]
        if others and not named:
            raise DataError(
                f"X is an array of {len(present)} feature(s), named x0 and so on, and has no "
                f"column {quote(others[0])}; pass a data frame, or use those names in the spec"
            )
        frames.require_columns(others, present)
        if label is not None and y is None:
            raise DataError(f"the spec names the label {quote(label)}, so fit needs y")
        if label in self.spec.repair:
            raise SpecError(
                f"the spec repairs the label {quote(label)}, but a transformer cannot change y; "
                "repair the features, or use streamclean.Repairer on the whole frame first"
            )
        return label

    def _seed(self) -> int:
        if isinstance(self.random_state, numbers.Integral):
            return int(self.random_state)
        if self.random_state is None and self.key is not None:
            return 0  # A key is there so that every process draws alike.
        return int(check_random_state(self.random_state).randint(2**31 - 1))

    def _as_frame(self, X: Any, reset: bool) -> Any:
        if frames.is_frame(X):
            validate_data(self, X, reset=reset, skip_check_array=True)
            # To scikit-learn, columns named by numbers are x0 and so on; a spec may use either.
            names = self.get_feature_names_out()
            numbered = isinstance(X, pd.DataFrame) and not hasattr(self, "feature_names_in_")
            return X.set_axis(names, axis=1) if numbered and self.spec.x[0] in names else X
        # NumPy would turn a list of text and numbers into text alone.
        dtype = object if isinstance(X, list) and np.asarray(X).dtype.kind == "U" else None
        array = check_array(X, dtype=dtype, ensure_all_finite=False, estimator=self)
        validate_data(self, array, reset=reset, skip_check_array=True)
        return pd.DataFrame(array, columns=self.get_feature_names_out())


def _columns(frame: Any, names: Sequence[str]) -> list[str]:
    """The frame's columns, with those of ``names`` that are fields of its structs."""
    return list(frames.wrap(nested.lift(frame, names)).columns)


def _with_column(frame: Any, name: str, values: Any) -> Any:
    """A shallow copy of the frame with one more column, matched by position."""
    column = values.array if isinstance(values, pd.Series) else np.asarray(values)
    if column.ndim == 2 and column.shape[1] == 1:
        column = column[:, 0]
    if column.shape != (rows := len(frames.wrap(frame)),):
        raise DataError(f"{quote(name)} has the shape {column.shape}, but X has {rows} rows")
    if isinstance(frame, pd.DataFrame):
        frame = frame.copy(deep=False)
        frame[name] = column
        return frame
    wrapped = frames.wrap(frame)
    added = nw.new_series(name, column.tolist(), backend=wrapped.implementation)
    return wrapped.with_columns(added).to_native()


def _without(frame: Any, name: str) -> Any:
    if isinstance(frame, pd.DataFrame):
        return frame.drop(columns=name)
    return frames.wrap(frame).drop(name).to_native()


def _as_counts(sample_weight: Any, frame: Any, spec: Spec) -> np.ndarray:
    """Whole numbers of records for the rows' weights."""
    wrapped = frames.wrap(nested.lift(frame, spec.names))
    weights = np.asarray(sample_weight, float)
    weights = np.full(len(wrapped), weights) if weights.ndim == 0 else weights
    if weights.shape != (len(wrapped),):
        raise DataError(f"sample_weight has the shape {weights.shape}, not ({len(wrapped)},)")
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.any()):
        raise DataError("sample_weight must hold finite weights from 0 up, and not only zero")
    if (weights == np.round(weights)).all():
        return weights.astype(np.int64)
    factors = [frames.factorize(wrapped.get_column(name))[1] for name in spec.names]
    columns = dict(zip(spec.names, factors, strict=True))
    # Rounding a running sum over sorted rows leaves each cell within one record of its weight.
    order = np.lexsort([columns[name] for name in (*spec.x, *spec.given, *spec.y)])
    upto = np.round(np.cumsum(weights[order] / weights[weights > 0].mean()))
    counts = np.empty(len(weights), np.int64)
    counts[order] = np.diff(upto, prepend=0)
    for name, codes in columns.items():
        rows, kept = np.bincount(codes, weights > 0), np.bincount(codes, counts)
        if np.count_nonzero(rows) > _CATEGORIES:
            continue
        if name in spec.y and (thin := (kept < np.minimum(rows / 2, _FEW_RECORDS) - 1)).any():
            group = int(thin.argmax())
            warnings.warn(
                f"sample_weight makes the {rows[group]:.0f} rows of one group of {quote(name)} "
                f"count as {kept[group]:.0f} records, so its repair will be rough; give whole "
                "weights, which count as so many rows",
                StreamcleanWarning,
                stacklevel=3,
            )
        # A value that is rounded away would be unseen, and its rows would pass unrepaired.
        for code in np.flatnonzero((rows > 0) & (kept == 0)).tolist():
            counts[np.where(codes == code, weights, 0).argmax()] = 1
    return counts

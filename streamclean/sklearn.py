"""streamclean for scikit-learn. Needs the extra: ``pip install "streamclean[sklearn]"``."""

from __future__ import annotations

import numbers
from typing import Any, Self

import numpy as np

from streamclean._errors import DataError, quote
from streamclean._fit import fit
from streamclean._online.arguments import check_spec
from streamclean._spec import Spec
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
    random_state
        Seeds the draws.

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

    def __init__(self, spec: Spec, *, key: str | None = None, random_state: Any = None) -> None:
        self.spec = spec
        self.key = key
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the table. ``y`` is not used."""
        check_spec(self.spec)
        frame = self._as_frame(X, reset=True)
        if self.key is not None:
            frames.require_columns([self.key], frames.wrap(frame).columns)
        self.table_ = fit(frame, self.spec)
        self._repairer = Repairer(self.table_, seed=self._seed(), key=self.key)
        return self

    def transform(self, X: Any) -> Any:
        """A repaired copy of ``X``."""
        check_is_fitted(self)
        repaired = self._repairer.repair_many(self._as_frame(X, reset=False))
        return repaired if frames.is_frame(X) else repaired.to_numpy()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.non_deterministic = self.key is None
        tags.input_tags.allow_nan = tags.input_tags.categorical = tags.input_tags.string = True
        return tags

    def _seed(self) -> int:
        if isinstance(self.random_state, numbers.Integral):
            return int(self.random_state)
        if self.random_state is None and self.key is not None:
            return 0  # A key is there so that every process draws alike.
        return int(check_random_state(self.random_state).randint(2**31 - 1))

    def _as_frame(self, X: Any, reset: bool) -> Any:
        if frames.is_frame(X):
            return validate_data(self, X, reset=reset, skip_check_array=True)
        # NumPy would turn a list of text and numbers into text alone.
        dtype = object if isinstance(X, list) and np.asarray(X).dtype.kind == "U" else None
        array = check_array(X, dtype=dtype, ensure_all_finite=False, estimator=self)
        validate_data(self, array, reset=reset, skip_check_array=True)
        names = self.get_feature_names_out()
        for name in self.spec.names:
            if name not in names:
                raise DataError(
                    f"X is an array of {len(names)} feature(s), named x0 and so on, and has no "
                    f"column {quote(name)}; pass a data frame, or use those names in the spec"
                )
        return pd.DataFrame(array, columns=names)

"""Wrappers that repair a record together with its label, on the way to ``learn_one``."""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from typing import Any

from river import base

from streamclean import DataError, Spec, SpecError
from streamclean._inner import counted, quote, suggest
from streamclean_river._cleaner import Cleaner


class _Cleaning(base.Wrapper[Any]):
    def __init__(self, cleaner: Cleaner, label: str) -> None:
        if not isinstance(cleaner, Cleaner):
            raise SpecError(f"cleaner must be a Cleaner, not a {type(cleaner).__name__}")
        names = counted(cleaner.spec)
        if label not in names:
            raise SpecError(
                f"label must be the spec's name for the label, one of {quote(list(names), 200)}, "
                f"not {quote(label)}{suggest(label, names)} (a constraint that leaves the label "
                "out needs no wrapper: write `cleaner | model`)"
            )
        self.cleaner = cleaner
        self.label = label
        self._accepted = _keywords(self._wrapped_model.learn_one)

    def learn_one(self, x: dict[Any, Any], y: Any, **kwargs: Any) -> None:
        """Repair ``x`` and ``y`` as one record, and train the model on the result."""
        if self.label in x:
            raise DataError(
                f"a feature is named {quote(self.label)}, as the label is; rename one of them"
            )
        record = {**x, self.label: y}
        self.cleaner.learn_one(record, kwargs.get("t"))
        repaired = self.cleaner.transform_one(record)
        y = repaired.pop(self.label)
        if kwargs and self._accepted is not None:
            # River offers a weight or a time to any model that takes keywords, as this one does.
            kwargs = {k: v for k, v in kwargs.items() if k in self._accepted or k not in ("w", "t")}
        self._wrapped_model.learn_one(repaired, y, **kwargs)

    def predict_one(self, x: dict[Any, Any], **kwargs: Any) -> Any:
        """The model's prediction."""
        return self._wrapped_model.predict_one(self._served(x), **_without_time(kwargs))

    def _served(self, x: dict[Any, Any]) -> dict[Any, Any]:
        # A repair that depends on the label cannot be made before the label is known.
        return x if self.label in self.cleaner.spec.names else self.cleaner.transform_one(x)


class CleaningClassifier(_Cleaning, base.Classifier):
    """Trains a classifier on repaired ``(x, y)``, for a constraint that involves the label.

    Predictions are made from the features as they are, since the label is not known by then.

    Parameters
    ----------
    classifier
        The classifier, or a pipeline that ends in one.
    cleaner
        The cleaner. It sees the label as one more field of the record.
    label
        The name that the spec gives the label.

    Examples
    --------
    The label has leaked into ``doors``, and the model must not learn to rely on that.

    >>> from river import linear_model
    >>> from streamclean import Spec
    >>> cleaner = Cleaner(Spec(x=["doors"], y=["sold"], target="pooled"), seed=1, min_records=50)
    >>> model = CleaningClassifier(linear_model.LogisticRegression(), cleaner, label="sold")
    >>> for sold in [True, False] * 2_000:
    ...     model.learn_one({"doors": int(sold)}, sold)
    >>> round(model.predict_proba_one({"doors": 1})[True], 1)
    0.5
    """

    def __init__(self, classifier: base.Classifier, cleaner: Cleaner, label: str) -> None:
        self.classifier = classifier
        super().__init__(cleaner, label)

    @property
    def _wrapped_model(self) -> base.Classifier:
        return self.classifier

    def predict_proba_one(self, x: dict[Any, Any], **kwargs: Any) -> dict[Any, float]:
        """The classifier's probabilities."""
        return self.classifier.predict_proba_one(self._served(x), **_without_time(kwargs))

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        from river import linear_model

        spec = Spec(x=["label"], y=["empty_server_form_handler"], smoothing=0)
        cleaner = Cleaner(spec, window=100, refit_every=25, min_records=20)
        yield {
            "classifier": linear_model.LogisticRegression(),
            "cleaner": cleaner,
            "label": "label",
        }


class CleaningRegressor(_Cleaning, base.Regressor):
    """Trains a regressor on repaired ``(x, y)``, as :class:`CleaningClassifier` does.

    Parameters
    ----------
    regressor
        The regressor, or a pipeline that ends in one.
    cleaner
        The cleaner. It sees the label as one more field of the record, and bins it.
    label
        The name that the spec gives the label.

    Examples
    --------
    >>> from river import linear_model
    >>> from streamclean import Spec
    >>> cleaner = Cleaner(Spec(x=["pay"], y=["male"], target="pooled"), seed=1, min_records=50)
    >>> model = CleaningRegressor(linear_model.LinearRegression(), cleaner, label="pay")
    >>> for male in [0, 1] * 2_000:
    ...     model.learn_one({"male": male}, 10.0 + male)
    >>> abs(model.predict_one({"male": 1}) - model.predict_one({"male": 0})) < 0.25
    True
    """

    def __init__(self, regressor: base.Regressor, cleaner: Cleaner, label: str) -> None:
        self.regressor = regressor
        super().__init__(cleaner, label)

    @property
    def _wrapped_model(self) -> base.Regressor:
        return self.regressor

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        from river import linear_model, preprocessing

        bins = {"label": {"edges": [39, 42]}, "gallup": {"edges": [39, 42]}}
        spec = Spec(x=["label"], y=["gallup"], columns=bins, smoothing=0)
        cleaner = Cleaner(spec, window=100, refit_every=25, min_records=20)
        regressor = preprocessing.StandardScaler() | linear_model.LinearRegression()
        yield {"regressor": regressor, "cleaner": cleaner, "label": "label"}


def _keywords(method: Any) -> frozenset[str] | None:
    """The names that ``method`` takes, or None if it takes any."""
    parameters = inspect.signature(method).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return None
    return frozenset(parameters)


def _without_time(kwargs: dict[str, Any]) -> dict[str, Any]:
    """River's evaluation gives predictions the keywords that are meant for learning."""
    return {name: value for name, value in kwargs.items() if name != "t"}

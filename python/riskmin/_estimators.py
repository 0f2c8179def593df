"""The built-in models with scikit-learn's interface."""

import os
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array

from . import _core, _models
from ._linear import Linear, Path
from ._samples import Floats
from ._settings import ClassWeight, Penalty, filled, member
from ._terms import Terms


def distinct(labels: Any) -> Any:
    labels = np.asarray(labels)
    if labels.dtype.kind in "iu" and labels.size > 0:
        ends = np.array([labels.min(), labels.max()])
        if int(ends[1]) - int(ends[0]) == 1:  # The usual case needs no sorting.
            return ends
    return np.unique(labels)


class Classifier(ClassifierMixin, Linear):
    """Logistic regression, or softmax for more than two classes.

    It minimizes mean loss + l2 / 2 |w|^2 + l1 |w|_1. The default l2 is 1 / rows, which is C = 1 in
    scikit-learn's LogisticRegression; "auto" learns either penalty from the rows. `tolerance` and
    `max_seconds` are for `fit`, and `half_life` and `memory` (bytes of rows kept) for
    `partial_fit`. The number of `threads` never changes the result. With `compact`, `save` lists
    only the columns that occurred in sparse rows. `nonnegative` keeps the weights at or above 0.
    `warm_start` and `class_weight` mean what they do in scikit-learn.
    """

    classes_: Any
    class_weight: ClassWeight = None  # Pickles of release 0.1 lack it.

    def __init__(
        self,
        *,
        l2: Penalty | None = None,
        l1: Penalty = 0.0,
        fit_intercept: bool = True,
        tolerance: float | None = None,
        max_seconds: float | None = None,
        half_life: float | None = None,
        memory: float | None = None,
        standard_errors: bool = False,
        seed: int = 0,
        threads: int | None = None,
        compact: bool = False,
        nonnegative: bool = False,
        warm_start: bool = False,
        class_weight: ClassWeight = None,
    ) -> None:
        self.__dict__.update({name: value for name, value in locals().items() if name != "self"})

    def _loss(self) -> dict[str, Any]:
        weights = self.class_weight
        if isinstance(weights, Mapping):
            numbers = {label: k for k, label in enumerate(self.classes_.tolist())}
            # A fold of a cross-validation may lack a class, which is fine if the rest are named.
            if (absent := weights.keys() - numbers) and numbers.keys() - weights:
                raise ValueError(f"class_weight has {absent}, and the classes are {self.classes_}")
            weights = {k: weights[label] for label, k in numbers.items() if label in weights}
        loss = _core.Loss.softmax if len(self.classes_) > 2 else _core.Loss.logistic
        return {"loss": loss, "class_weight": weights}

    def _labels(self, y: Any, classes: Any, first: bool) -> Floats:
        known = distinct(y if classes is None else classes) if first else self.classes_
        if y.dtype.kind not in "iub":
            check_classification_targets(y)
        if len(known) < 2:
            raise ValueError(f"a classifier needs two classes, and there is one class: {known}")
        if classes is not None and not np.array_equal(np.unique(classes), known):
            raise ValueError(f"classes {classes} differ from those of the first call, {known}")
        self.classes_ = known
        if len(known) == 2 and first and classes is None:
            return np.asarray(y == known[1], dtype=float)
        if not (present := np.isin(y, known)).all():
            raise ValueError(f"row {present.argmin()}: {y[present.argmin()]!r} is not in classes")
        return np.asarray(np.searchsorted(known, y), dtype=float)

    def partial_fit(
        self,
        X: Any,
        y: Any,
        classes: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        frequency: ArrayLike | None = None,
    ) -> Self:
        """Add rows to a stream. The first call names all `classes`."""
        if classes is None and not hasattr(self, "classes_"):
            raise ValueError("classes must be passed on the first call to partial_fit")
        terms = Terms.of(
            weight=sample_weight, offset=offset, exposure=exposure, frequency=frequency
        )
        return self._partial_fit(X, y, classes, terms)

    @property
    def coef_(self) -> Floats:
        return np.atleast_2d(self._current()["weights"])

    @property
    def intercept_(self) -> Floats:
        return np.atleast_1d(self._current()["intercept"])

    def decision_function(self, X: Any, *, offset: ArrayLike | None = None) -> Any:
        """The margins: one for each row, or with softmax one for each row and class.

        For a table with text or missing cells, softmax gives them shifted to log-probabilities,
        and with two classes their difference.
        """
        if self._current()["loss"] == "logistic":
            return self._answers(X, _core.Answer.margins, offset=offset)[:, 0]
        if not self._needs_reader(X):
            return self._answers(X, _core.Answer.margins, offset=offset)
        logs = self._answers(X, _core.Answer.log_probabilities, offset=offset)
        return logs[:, 1] - logs[:, 0] if logs.shape[1] == 2 else logs

    def predict_log_proba(self, X: Any, *, offset: ArrayLike | None = None) -> Any:
        return self._answers(X, _core.Answer.log_probabilities, offset=offset)

    def predict_proba(self, X: Any, *, offset: ArrayLike | None = None) -> Any:
        return self._answers(X, _core.Answer.probabilities, offset=offset)

    def predict(self, X: Any, *, offset: ArrayLike | None = None) -> NDArray[Any]:
        places = self._answers(X, _core.Answer.prediction, offset=offset)[:, 0]
        return np.asarray(self.classes_[places.astype(int)])


class Regressor(RegressorMixin, Linear):
    """A linear model of a number. See `Classifier` for the other parameters.

    The loss is squared, poisson, gamma, tweedie, huber or quantile.
    scikit-learn's alpha is rows * l2 in Ridge, but l2 itself in PoissonRegressor and, for the huber
    loss, in SGDRegressor. In QuantileRegressor it is l1, with l2 = 0.
    """

    tweedie_power: float = 1.5  # Pickles of release 0.1 lack it.

    def __init__(
        self,
        loss: str = "squared",
        *,
        huber_delta: float = 1.0,
        quantile: float = 0.5,
        tweedie_power: float = 1.5,
        l2: Penalty | None = None,
        l1: Penalty = 0.0,
        fit_intercept: bool = True,
        tolerance: float | None = None,
        max_seconds: float | None = None,
        half_life: float | None = None,
        memory: float | None = None,
        standard_errors: bool = False,
        seed: int = 0,
        threads: int | None = None,
        compact: bool = False,
        nonnegative: bool = False,
        warm_start: bool = False,
    ) -> None:
        self.__dict__.update({name: value for name, value in locals().items() if name != "self"})

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self._takes_counts()
        return tags

    def _takes_counts(self) -> bool:
        return any(loss.name == self.loss and _core.takes_counts(loss) for loss in _core.Loss)

    def _loss(self) -> dict[str, Any]:
        names = [loss.name for loss in _core.Loss if not _core.is_classifier(loss)]
        own = {name: getattr(self, name) for name in ("huber_delta", "quantile", "tweedie_power")}
        return {"loss": member(_core.Loss, "loss", str(self.loss), names)} | own

    def _labels(self, y: Any, classes: Any, first: bool) -> Floats:
        labels: Floats = check_array(y, ensure_2d=False, dtype=float, order="C", input_name="y")
        if self._takes_counts() and labels.min() < 0:
            raise ValueError(f"row {labels.argmin()}: the label is negative, so not a count")
        if labels.min() <= 0 and filled(_core.LinearModel(), **self._loss()).takes_positives():
            raise ValueError(f"row {labels.argmin()}: the label is 0, and the loss needs more")
        return labels

    def partial_fit(
        self,
        X: Any,
        y: Any,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        frequency: ArrayLike | None = None,
    ) -> Self:
        """Add rows to a stream."""
        terms = Terms.of(
            weight=sample_weight, offset=offset, exposure=exposure, frequency=frequency
        )
        return self._partial_fit(X, y, None, terms)

    @property
    def coef_(self) -> Floats:
        return np.asarray(self._current()["weights"])

    @property
    def intercept_(self) -> float:
        return float(self._current()["intercept"])

    def predict(
        self, X: Any, *, offset: ArrayLike | None = None, exposure: ArrayLike | None = None
    ) -> Any:
        """`offset` and `exposure` take the place of a table's own columns for them."""
        return self._answers(X, _core.Answer.prediction, offset=offset, exposure=exposure)[:, 0]


def estimator_of(model: _models.Model) -> Classifier | Regressor:
    shared = {
        name: model[name] for name in ("l2", "l1", "fit_intercept", "nonnegative") if name in model
    }
    estimator: Classifier | Regressor
    if model["labels"]:
        estimator = Classifier(**shared)
        estimator.classes_ = _models.classes_of(model)
    else:
        names = "loss", "huber_delta", "quantile", "tweedie_power"
        estimator = Regressor(**{name: model[name] for name in names if name in model}, **shared)
    estimator.__dict__.update(_model=model, _loaded=True, n_features_in_=model["weights"].shape[-1])
    return estimator


def load(path: Path) -> Classifier | Regressor:
    """A model that the command, the C++ library or `save` wrote."""
    return estimator_of(_models.model_of(_core.load(os.fspath(path))))

"""The built-in models with scikit-learn's interface."""

import os
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array

from . import _core, _models
from ._linear import Linear, Path
from ._samples import Floats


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
    scikit-learn's LogisticRegression; "auto" chooses it on held-out rows. `tolerance` and
    `max_seconds` are for `fit`, and `half_life` and `memory` (bytes of rows kept) for
    `partial_fit`. The number of `threads` never changes the result. With `compact`, `save` lists
    only the columns that occurred in sparse rows.
    """

    classes_: Any

    def __init__(
        self,
        *,
        l2: float | Literal["auto"] | None = None,
        l1: float = 0.0,
        fit_intercept: bool = True,
        tolerance: float | None = None,
        max_seconds: float | None = None,
        half_life: float | None = None,
        memory: float | None = None,
        standard_errors: bool = False,
        seed: int = 0,
        threads: int | None = None,
        compact: bool = False,
    ) -> None:
        self.__dict__.update({name: value for name, value in locals().items() if name != "self"})

    def _loss(self) -> dict[str, Any]:
        return {"loss": _core.Loss.softmax if len(self.classes_) > 2 else _core.Loss.logistic}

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
    ) -> Self:
        """Add rows to a stream. The first call names all `classes`."""
        if classes is None and not hasattr(self, "classes_"):
            raise ValueError("classes must be passed on the first call to partial_fit")
        return self._partial_fit(X, y, classes, sample_weight)

    @property
    def coef_(self) -> Floats:
        return np.atleast_2d(self._current()["weights"])

    @property
    def intercept_(self) -> Floats:
        return np.atleast_1d(self._current()["intercept"])

    def decision_function(self, X: Any) -> Any:
        """The margins: one for each row, or with softmax one for each row and class.

        For a table with text or missing cells, softmax gives them shifted to log-probabilities,
        and with two classes their difference.
        """
        if self._current()["loss"] == "logistic":
            return self._answers(X, _core.Answer.margins)[:, 0]
        if not self._needs_reader(X):
            return self._answers(X, _core.Answer.margins)
        logs = self._answers(X, _core.Answer.log_probabilities)
        return logs[:, 1] - logs[:, 0] if logs.shape[1] == 2 else logs

    def predict_log_proba(self, X: Any) -> Any:
        return self._answers(X, _core.Answer.log_probabilities)

    def predict_proba(self, X: Any) -> Any:
        return self._answers(X, _core.Answer.probabilities)

    def predict(self, X: Any) -> NDArray[Any]:
        places = self._answers(X, _core.Answer.prediction)[:, 0].astype(int)
        return np.asarray(self.classes_[places])


class Regressor(RegressorMixin, Linear):
    """A linear model of a number. See `Classifier` for the other parameters.

    scikit-learn's alpha is rows * l2 in Ridge, but l2 itself in PoissonRegressor and, for the huber
    loss, in SGDRegressor. In QuantileRegressor it is l1, with l2 = 0.
    """

    def __init__(
        self,
        loss: Literal["squared", "poisson", "huber", "quantile"] = "squared",
        *,
        huber_delta: float = 1.0,
        quantile: float = 0.5,
        l2: float | Literal["auto"] | None = None,
        l1: float = 0.0,
        fit_intercept: bool = True,
        tolerance: float | None = None,
        max_seconds: float | None = None,
        half_life: float | None = None,
        memory: float | None = None,
        standard_errors: bool = False,
        seed: int = 0,
        threads: int | None = None,
        compact: bool = False,
    ) -> None:
        self.__dict__.update({name: value for name, value in locals().items() if name != "self"})

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self._takes_counts()
        return tags

    def _takes_counts(self) -> bool:
        return any(loss.name == self.loss and _core.takes_counts(loss) for loss in _core.Loss)

    def _loss(self) -> dict[str, Any]:
        *names, last = (loss.name for loss in _core.Loss if not _core.is_classifier(loss))
        if self.loss not in (*names, last):
            raise ValueError(f"loss must be {', '.join(names)} or {last}, not {self.loss!r}")
        loss = _core.Loss[self.loss]
        return {"loss": loss, "huber_delta": self.huber_delta, "quantile": self.quantile}

    def _labels(self, y: Any, classes: Any, first: bool) -> Floats:
        labels: Floats = check_array(y, ensure_2d=False, dtype=float, order="C", input_name="y")
        if self._takes_counts() and labels.min() < 0:
            raise ValueError(f"row {labels.argmin()}: the label is negative, so not a count")
        return labels

    def partial_fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> Self:
        """Add rows to a stream."""
        return self._partial_fit(X, y, None, sample_weight)

    @property
    def coef_(self) -> Floats:
        return np.asarray(self._current()["weights"])

    @property
    def intercept_(self) -> float:
        return float(self._current()["intercept"])

    def predict(self, X: Any) -> Any:
        return self._answers(X, _core.Answer.prediction)[:, 0]


def load(path: Path) -> Classifier | Regressor:
    """A model that the command, the C++ library or `save` wrote."""
    model = _models.model_of(_core.load(os.fspath(path)))
    shared = {"l2": model["l2"], "l1": model["l1"], "fit_intercept": model["fit_intercept"]}
    estimator: Classifier | Regressor
    if model["labels"]:
        estimator = Classifier(**shared)
        estimator.classes_ = _models.classes_of(model)
    else:
        own = {name: model[name] for name in ("loss", "huber_delta", "quantile")}
        estimator = Regressor(**own, **shared)
    estimator.__dict__.update(_model=model, _loaded=True, n_features_in_=model["weights"].shape[-1])
    return estimator

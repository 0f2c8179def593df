"""What the two estimators share: settings, fitting, the stream and saving."""

import contextlib
import copy
import os
import warnings
from collections.abc import Iterator
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import assert_all_finite, check_array, check_is_fitted, validate_data

from . import _chunks, _core, _models, _predict
from ._samples import Floats
from ._settings import filled

Path = str | os.PathLike[str]
FEATURES: dict[str, Any] = {"accept_sparse": "csr", "dtype": [np.float64, np.float32]}
SUMMARY = """status message warnings objective risk risk_error excess_risk l2 samples evaluations
iterations batch_size seconds"""
# Pickles hold these attributes, so later releases must go on reading them.
FITTED = ("_model", "_stream", "_label", "_loaded", "classes_")


def weights_of(sample_weight: ArrayLike | None, rows: int) -> Floats:
    if sample_weight is None:
        return np.empty(0)
    given = np.full(rows, sample_weight) if np.isscalar(sample_weight) else sample_weight
    weights: Floats = check_array(given, ensure_2d=False, dtype=float, order="C")
    if weights.shape != (rows,):
        raise ValueError(f"sample_weight has the shape {weights.shape}, but there are {rows} rows")
    if weights.min() < 0:
        raise ValueError(f"row {weights.argmin()}: the sample weight is negative")
    return weights


def counted_labels(y: Any, sample_weight: ArrayLike | None) -> Any:
    """A row of weight 0 gets another row's label, so that its own is no class and no error."""
    if sample_weight is None or y is None:
        return y
    counted = np.asarray(sample_weight) != 0
    labels = np.asarray(y)
    if counted.ndim != 1 or counted.shape != labels.shape[:1] or counted.all() or not counted.any():
        return y
    return labels[np.where(counted, np.arange(len(labels)), counted.argmax())]


class Linear(BaseEstimator):
    l2: float | Literal["auto"] | None
    l1: float
    fit_intercept: bool
    tolerance: float | None
    max_seconds: float | None
    half_life: float | None
    memory: float | None
    standard_errors: bool
    seed: int
    threads: int | None
    compact: bool = False  # Pickles of release 0.1 lack it.
    _model: _models.Model | None  # None while chunks wait to be learned.
    _stream: dict[str, Any]

    def _loss(self) -> dict[str, Any]:
        raise NotImplementedError

    def _labels(self, y: Any, classes: Any, first: bool) -> Floats:
        raise NotImplementedError

    def _settings(self, stream: bool) -> tuple[_core.LinearModel, _core.Options, int]:
        auto = isinstance(self.l2, str) and self.l2 == "auto"
        model = filled(
            _core.LinearModel(),
            l2=None if auto else self.l2,
            choose_l2=auto,
            l1=self.l1,
            fit_intercept=self.fit_intercept,
            **self._loss(),
        )
        options = filled(
            _core.Options(),
            seed=self.seed,
            memory=self.memory,
            standard_errors=self.standard_errors,
            compact=True,  # No name is made for a column that never occurs.
            half_life=self.half_life if stream else None,
            tolerance=None if stream else self.tolerance,
            max_seconds=None if stream else self.max_seconds,
        )
        model.validate()
        options.validate()
        return model, options, self.threads or 0

    def _rows(self, X: Any, y: Any, weights: Any, classes: Any, first: bool) -> tuple[Any, ...]:
        if first:
            for name in FITTED:
                self.__dict__.pop(name, None)
            self._label = str(getattr(y, "name", None) or "label")
        X, y = validate_data(
            self, X, counted_labels(y, weights), reset=first, ensure_all_finite=False, **FEATURES
        )
        return X, self._labels(y, classes, first), weights_of(weights, len(y))

    @contextlib.contextmanager
    def _unchanged_on_error(self) -> Iterator[None]:
        before = dict(self.__dict__)
        try:
            yield
        except BaseException:
            self.__dict__.clear()
            self.__dict__.update(before)
            raise

    def _adopt(self, fit: _core.Fit) -> _models.Model:
        model = _models.model_of(fit)
        del model["features"]
        # A sparse stream has weights only up to the last column that it has shown.
        lacking = self.n_features_in_ - model["weights"].shape[-1]
        for name in _models.BY_FEATURE & model.keys() if lacking > 0 else ():
            model[name] = np.pad(model[name], [(0, 0)] * (model[name].ndim - 1) + [(0, lacking)])
        self._model = model
        for text in fit.warnings:
            warnings.warn(text, stacklevel=3)
        if fit.status not in ("converged", "source_ended"):
            warnings.warn(fit.message, ConvergenceWarning, stacklevel=3)
        return model

    def fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> Self:
        """Solve these rows to the tolerance. Floats are not copied, nor is a CSR matrix."""
        if self.half_life is not None:
            raise ValueError("half_life needs a stream: use partial_fit")
        with self._unchanged_on_error():
            X, labels, weights = self._rows(X, y, sample_weight, None, first=True)
            if sparse.issparse(X):
                X = _chunks.compressed(X)
            elif not X.flags.aligned:
                X = X.copy()
            fit = _core.fit_matrix(*self._settings(stream=False), X, labels, weights)
            if not fit.usable:  # Looking for NaN beforehand would cost a pass.
                assert_all_finite(X, input_name="X")
            self._adopt(fit)
        return self

    def _partial_fit(self, X: Any, y: Any, classes: Any, weights: Any) -> Self:
        first = not hasattr(self, "_stream")
        if first and self.__sklearn_is_fitted__():
            warnings.warn("partial_fit starts a new stream, without the earlier fit", stacklevel=3)
            classes = getattr(self, "classes_", None) if classes is None else classes
        if not first and weights is not None and np.size(weights) > 0 and not np.any(weights):
            return self
        with self._unchanged_on_error():
            rows = self._rows(X, y, weights, classes, first)
            if 0 < np.count_nonzero(rows[2]) < len(rows[2]):
                rows = tuple(part[rows[2] != 0] for part in rows)
            assert_all_finite(rows[0], input_name="X")
            _, options, _ = self._settings(stream=True)
            now = {name: value for name, value in self.get_params().items() if name != "threads"}
            stream = self.__dict__.setdefault("_stream", {"params": now})
            if changed := [name for name, value in stream["params"].items() if now[name] != value]:
                raise ValueError(f"{', '.join(changed)} cannot change within a stream")
            _chunks.add_chunk(stream, *rows)
        self._model = None
        if stream["bytes"] >= 2 * options.memory:
            self._current()
        return self

    def _current(self) -> _models.Model:
        """Chunks are learned when the model is wanted, or when they take too much memory."""
        check_is_fitted(self)
        if self._model is not None:
            return self._model
        classes = len(getattr(self, "classes_", ()))
        begun: Linear = copy.copy(self).set_params(**self._stream["params"])
        return self._adopt(_chunks.learn(self._stream, *begun._settings(stream=True), classes))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _needs_reader(self, X: Any) -> bool:
        model = self._current()
        if model["input"]["format"] == "vw" and model["input"]["hash_bits"] > 0:
            raise ValueError("the model hashes Vowpal Wabbit's text: use riskmin predict")
        if model["input"]["hash_bits"] > 0 and not (
            "keys" in model["input"] and hasattr(X, "columns")
        ):
            raise ValueError(
                "the model hashes its features: give a data frame, or use riskmin predict"
            )
        return hasattr(X, "columns") and not _models.is_plain(model)

    def _answers(self, X: Any, answer: _core.Answer) -> Floats:
        """The library's answer for each row of X, as a row of numbers."""
        model, threads = self._current(), self.threads or 0
        if self._needs_reader(X):
            return _predict.table_predictor(self, model).predict(model, answer, X, threads)
        if hasattr(self, "_loaded") and hasattr(X, "columns"):
            names = _models.whole_features(model)
            numbered = _models.goes_by_position(X, names)
            X = (X if numbered else _models.with_columns(X, names)).to_numpy()
        X = validate_data(self, X, reset=False, ensure_all_finite=False, **FEATURES)
        answers, finite = _predict.for_matrix(model, answer, X, threads)
        if not finite:  # Looking for NaN beforehand would cost a pass.
            assert_all_finite(X, estimator_name=type(self).__name__, input_name="X")
        return answers

    @property
    def summary_(self) -> dict[str, Any]:
        """How the fit went, in the fields of the command's summary, and the l2 that it used."""
        model = self._current()
        fields = {"fields": model["fields"]} if "fields" in model else {}
        return {name: model[name] for name in SUMMARY.split()} | fields

    @property
    def standard_errors_(self) -> Floats:
        """Of `coef_`, if they were asked for and there are at most 2,048 weights."""
        if "standard_errors" not in self._current():
            raise AttributeError("there are no standard errors: set standard_errors=True")
        return np.asarray(self._current()["standard_errors"]).reshape(self.coef_.shape)

    def save(self, path: Path, *, first_index: int = 1) -> None:
        """Write the model for `riskmin predict`, `riskmin::load` and `riskmin.load`.

        Columns without names are numbered from `first_index`, as in LIBSVM text.
        """
        model = self._current()
        if not hasattr(self, "_loaded"):
            columns = getattr(self, "feature_names_in_", None)
            labels = [_models.label_name(label) for label in getattr(self, "classes_", ())]
            model = _models.named(model, columns, self._label, first_index, self.compact) | {
                "labels": labels
            }
        _models.fit_of(model).save(os.fspath(path))

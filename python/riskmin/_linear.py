"""What the two estimators share: settings, fitting, the stream and saving."""

import contextlib
import copy
import json
import os
import warnings
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import (
    assert_all_finite,
    check_array,
    check_is_fitted,
    column_or_1d,
    validate_data,
)

from . import _chunks, _core, _models, _predict, _sources, _tables
from ._samples import Floats
from ._settings import Penalty, filled, linear_model
from ._terms import Terms

Path = str | os.PathLike[str]
FEATURES: dict[str, Any] = {"accept_sparse": "csr", "dtype": [np.float64, np.float32]}
SUMMARY = """status message warnings objective risk risk_error excess_risk l2 l1 samples evaluations
iterations batch_size seconds fields score"""
# Pickles hold these attributes, so later releases must go on reading them.
FITTED = ("_model", "_stream", "_label", "_loaded", "_columns", "_whole_summary", "classes_")


def warn_about(model: _models.Model, stacklevel: int) -> None:
    for text in model["warnings"]:
        warnings.warn(text, stacklevel=stacklevel)
    if model["status"] not in ("converged", "source_ended"):
        warnings.warn(model["message"], ConvergenceWarning, stacklevel=stacklevel)


def warn_of_codes(X: Any, stacklevel: int) -> None:
    for name in _tables.dictionaries_of_numbers(X):
        advice = "to give each value a weight, put a letter before it, or use riskmin.fit"
        text = f"the categories of {name!r} are read as numbers; {advice}"
        warnings.warn(text, stacklevel=stacklevel)


def has_only_numbers(table: Any) -> bool:
    """Whether it is a frame that makes an array, without a missing cell."""
    try:
        return _tables.is_in_memory(table) and check_array(table, **FEATURES) is not None
    except (TypeError, ValueError):
        return False


def begins_with_text(X: Any) -> bool:
    """Whether it is a table whose first rows already call for the reader."""
    if not _tables.is_table(X):
        return False
    return not _tables.is_in_memory(X) or (len(X) > 0 and not has_only_numbers(_tables.head_of(X)))


class Linear(BaseEstimator):
    l2: Penalty | None
    l1: Penalty
    fit_intercept: bool
    tolerance: float | None
    max_seconds: float | None
    half_life: float | None
    memory: float | None
    standard_errors: bool
    seed: int
    threads: int | None
    # Pickles of release 0.1 lack these.
    compact: bool = False
    nonnegative: bool = False
    warm_start: bool = False
    _whole_summary = False
    _model: _models.Model | None  # None while chunks wait to be learned.
    _stream: dict[str, Any]
    _columns: list[str]  # Of a table that went through the reader.

    def _loss(self) -> dict[str, Any]:
        raise NotImplementedError

    def _labels(self, y: Any, classes: Any, first: bool) -> Floats:
        raise NotImplementedError

    def _settings(self, stream: bool) -> tuple[_core.LinearModel, _core.Options, int]:
        model = linear_model(
            self.l2,
            self.l1,
            fit_intercept=self.fit_intercept,
            nonnegative=self.nonnegative,
            **self._loss(),
        )
        if stream and model.balance_classes:
            raise ValueError(
                "class_weight='balanced' needs all rows: give partial_fit a dictionary"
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
        options.validate()
        return model, options, self.threads or 0

    def _forget(self, y: Any) -> None:
        for name in FITTED:
            self.__dict__.pop(name, None)
        self._label = str(getattr(y, "name", None) or "label")

    def _rows(self, X: Any, y: Any, terms: Terms, classes: Any, first: bool) -> tuple[Any, ...]:
        if first:
            self._forget(y)
        X, y = validate_data(
            self, X, terms.counted_labels(y), reset=first, ensure_all_finite=False, **FEATURES
        )
        return X, self._labels(y, classes, first), terms.arrays(len(y))

    def _added_columns(
        self, X: Any, y: Any, terms: Terms, classes: Any, first: bool
    ) -> tuple[_tables.Added, dict[str, str]]:
        """What a table lacks for the reader, and those columns' names by their roles."""
        names = _tables.names_of(X) or []
        if first:
            self._forget(y)
            self._columns = [str(name) for name in names]
            self.n_features_in_ = len(names)
            self.__dict__.pop("feature_names_in_", None)
            if names == self._columns:
                self.feature_names_in_ = np.array(names, dtype=object)
        elif not _tables.is_table(X) or [str(name) for name in names] != self._columns:
            raise ValueError(
                f"the stream began with a table of the columns {self._columns[:20]}, in that order"
            )
        y = column_or_1d(terms.counted_labels(y), warn=True)
        assert_all_finite(y, input_name="y")
        if _tables.is_in_memory(X) and len(X) != len(y):
            raise ValueError(f"X has {len(X)} rows and y has {len(y)}")
        columns = terms.columns(len(y)) | {"label": self._labels(y, classes, first)}
        read: dict[str, str] = {}
        for role in sorted(columns):
            name = self._label if role == "label" else role
            while name in (*self._columns, *read.values()):
                name += "_"
            read[role] = name
        return [(name, columns[role]) for role, name in read.items()], read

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
        if not hasattr(self, "_columns"):
            del model["features"]
            # A sparse stream has weights only up to the last column that it has shown.
            lacking = self.n_features_in_ - model["weights"].shape[-1]
            for name in _models.BY_FEATURE & model.keys() if lacking > 0 else ():
                model[name] = np.pad(
                    model[name], [(0, 0)] * (model[name].ndim - 1) + [(0, lacking)]
                )
        self._model = model
        warn_about(model, stacklevel=5)
        return model

    def _start_from(self, earlier: "Linear") -> _core.Fit:
        """Its weights, under the names that the library has for the new features and classes."""
        model, names = earlier._current(), earlier.feature_names_.tolist()
        if not hasattr(self, "_columns"):
            given = getattr(self, "feature_names_in_", ())
            places = {name: str(j) for j, name in enumerate(given)}
            if places.keys() & set(names):
                names = [places.get(name, "") for name in names]
            elif len(names) == self.n_features_in_:
                names = [str(j) for j in range(len(names))]
            else:
                raise ValueError(
                    f"warm_start has {len(names)} features, and X has {self.n_features_in_}"
                )
        numbers = {label: str(k) for k, label in enumerate(getattr(self, "classes_", ()))}
        labels = [numbers.get(label, "gone") for label in getattr(earlier, "classes_", ())]
        loss, weights, intercept = _predict.coefficients(model)
        return _core.bare_fit(loss, names, labels, weights, intercept)

    def _run(self, earlier: "Linear | None") -> tuple[_core.LinearModel, _core.Options, int]:
        model, options, threads = self._settings(stream=False)
        if earlier is not None:
            model.start_at(self._start_from(earlier))
        return model, options, threads

    def _fit_array(self, X: Any, y: Any, terms: Terms, earlier: "Linear | None") -> _core.Fit:
        X, labels, others = self._rows(X, y, terms, None, first=True)
        if sparse.issparse(X):
            X = _chunks.compressed(X)
        elif not X.flags.aligned:
            X = X.copy()
        fit = _core.fit_matrix(*self._run(earlier), X, labels, others)
        if not fit.usable:  # Looking for NaN beforehand would cost a pass.
            assert_all_finite(X, input_name="X")
        return fit

    def _fit_table(self, X: Any, y: Any, terms: Terms, earlier: "Linear | None") -> _core.Fit:
        added, names = self._added_columns(X, y, terms, None, first=True)
        source = _core.Source.of_table(
            "X",
            lambda: _tables.text_of(X, added),
            filled(_core.ReadOptions(), **names),
            _tables.can_be_read_again(X),
            len(getattr(self, "classes_", ())),
            False,
        )
        return _core.fit_source(*self._run(earlier), source)

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        frequency: ArrayLike | None = None,
    ) -> Self:
        """Solve these rows to the tolerance. Floats are not copied, nor is a CSR matrix.

        A table with text or missing cells is read as the command reads CSV. `offset`, and the
        logarithm of `exposure`, are added to the margins. A row counts as `frequency` rows.
        """
        if self.half_life is not None:
            raise ValueError("half_life needs a stream: use partial_fit")
        terms = Terms.of(
            weight=sample_weight, offset=offset, exposure=exposure, frequency=frequency
        )
        earlier = copy.copy(self) if self.warm_start and self.__sklearn_is_fitted__() else None
        with self._unchanged_on_error():
            fit = None
            try:
                if not begins_with_text(X):
                    fit = self._fit_array(X, y, terms, earlier)
            except (TypeError, ValueError):
                if not _tables.is_table(X) or len(X) == 0 or has_only_numbers(X):
                    raise
            self._adopt(fit or self._fit_table(X, y, terms, earlier))
        warn_of_codes(X, stacklevel=3)
        return self

    def _partial_fit(self, X: Any, y: Any, classes: Any, terms: Terms) -> Self:
        first = not hasattr(self, "_stream")
        if first and self.__sklearn_is_fitted__():
            warnings.warn("partial_fit starts a new stream, without the earlier fit", stacklevel=3)
            classes = getattr(self, "classes_", None) if classes is None else classes
        if not first and terms.weighs_nothing():
            return self
        with self._unchanged_on_error():
            is_table = _tables.is_table(X)
            if hasattr(self, "_columns") and not first:
                reads = True
            else:
                reads = is_table and (
                    begins_with_text(X) or (len(X) > 0 and not has_only_numbers(X))
                )
            if reads and not first and not hasattr(self, "_columns"):
                raise ValueError(
                    "the stream began with numbers alone, and this chunk has NaN or text; "
                    "give riskmin.fit a reader of all the chunks"
                )
            (self._add_table if reads else self._add_array)(X, y, terms, classes, first)
        if first:
            warn_of_codes(X, stacklevel=4)
        self._model = None
        if self._stream["bytes"] >= 2 * self._settings(stream=True)[1].memory:
            self._current()
        return self

    def _same_stream(self, terms: Terms) -> dict[str, Any]:
        self._settings(stream=True)
        now = {name: value for name, value in self.get_params().items() if name != "threads"}
        extras = sorted(terms.given.keys() - {"weight"})
        stream: dict[str, Any] = self.__dict__.setdefault(
            "_stream", {"params": now, "extras": extras}
        )
        if changed := [name for name, value in stream["params"].items() if now[name] != value]:
            raise ValueError(f"{', '.join(changed)} cannot change within a stream")
        if differing := sorted({*extras} ^ {*stream.get("extras", ())}):
            raise ValueError(f"{', '.join(differing)} must come with every chunk or with none")
        return stream

    def _add_array(self, X: Any, y: Any, terms: Terms, classes: Any, first: bool) -> None:
        X, labels, others = self._rows(X, y, terms, classes, first)
        counted = np.prod([part != 0 for part in others[::2] if part.size > 0], axis=0) > 0
        if counted.ndim > 0 and counted.any() and not counted.all():
            X, labels = X[counted], labels[counted]
            others = tuple(part[counted] if part.size > 0 else part for part in others)
        assert_all_finite(X, input_name="X")
        _chunks.add_chunk(self._same_stream(terms), X, labels, others)

    def _add_table(self, X: Any, y: Any, terms: Terms, classes: Any, first: bool) -> None:
        # A later chunk may bring weights, so each has a column of them.
        added, names = self._added_columns(X, y, Terms({"weight": 1} | terms.given), classes, first)
        _chunks.add_table(self._same_stream(terms), _tables.text_of(X, added), names)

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
        if _sources.paths_in(X):
            if "features" not in model:
                raise ValueError(
                    "a model that was fitted on arrays reads no files: save and load it"
                )
            return True
        if model["input"]["format"] == "vw" and model["input"]["hash_bits"] > 0:
            raise ValueError("the model hashes Vowpal Wabbit's text: use riskmin predict")
        has_names = _tables.is_table(X) and "keys" in model["input"]
        if model["input"]["hash_bits"] > 0 and not has_names:
            raise ValueError(
                "the model hashes its features: give a data frame, or use riskmin predict"
            )
        if hasattr(self, "_columns") and not has_names:
            raise ValueError("the model was fitted on a table with text or missing cells: give one")
        if not has_names:
            return False
        plain = _models.is_plain(model) and not _models.has_offsets(model)
        return not (plain and hasattr(self, "_loaded") and _tables.is_pandas(X))

    def _answers(self, X: Any, answer: _core.Answer, **offsets: ArrayLike | None) -> Floats:
        """The library's answer for each row of X, as a row of numbers."""
        model, threads = self._current(), self.threads or 0
        rows = X.shape[0] if _tables.is_in_memory(X) or isinstance(X, np.ndarray) else None
        added = Terms.of(**offsets).arrays(rows)[1]

        def by_reader() -> Floats:
            return _predict.table_predictor(self, model).predict(model, answer, X, added, threads)

        if self._needs_reader(X):
            return by_reader()
        matrix = X
        if hasattr(self, "_loaded") and _tables.is_pandas(X):
            names = _models.whole_features(model)
            matrix = X if _models.goes_by_position(X, names) else _models.with_columns(X, names)
            if "keys" in model["input"] and len(X) > 0 and not has_only_numbers(matrix):
                return by_reader()
            matrix = matrix.to_numpy()
        matrix = validate_data(self, matrix, reset=False, ensure_all_finite=False, **FEATURES)
        answers, finite = _predict.for_matrix(model, answer, matrix, added, threads)
        if not finite:  # Looking for NaN beforehand would cost a pass.
            assert_all_finite(matrix, estimator_name=type(self).__name__, input_name="X")
        return answers

    @property
    def summary_(self) -> dict[str, Any]:
        """How the fit went: fields of the command's summary, and all after `riskmin.fit`."""
        model = self._current()
        if not self._whole_summary:
            return {name: model[name] for name in SUMMARY.split() if name in model}
        whole: dict[str, Any] = json.loads(self._as_saved().json())
        return whole

    @property
    def feature_names_(self) -> Any:
        """Of the entries of `coef_`, such as `age` or `region=north`."""
        model = self._current()
        if "features" in model and ("keys" in model["input"] or "width" not in model["input"]):
            listed = model["input"].get("indices", slice(None))
            names = np.full(model["weights"].shape[-1], "", dtype=object)
            names[listed] = model["features"]
            return names
        if "features" in model:
            return np.array(_models.whole_features(model), dtype=object)
        numbered = np.arange(self.n_features_in_).astype(str).astype(object)
        return getattr(self, "feature_names_in_", numbered)

    @property
    def standard_errors_(self) -> Floats:
        """Of `coef_`, if they were asked for and there are at most 2,048 weights."""
        if "standard_errors" not in self._current():
            raise AttributeError("there are no standard errors: set standard_errors=True")
        return np.asarray(self._current()["standard_errors"]).reshape(self.coef_.shape)

    @property
    def intercept_error_(self) -> Any:
        """The standard error of `intercept_`, likewise."""
        if "intercept_error" not in self._current():
            raise AttributeError("there are no standard errors: set standard_errors=True")
        errors = np.array(self._current()["intercept_error"], dtype=float)
        return errors.reshape(np.shape(self.intercept_))[()]

    def _as_saved(self, first_index: int = 1) -> _core.Fit:
        model = self._current()
        if not hasattr(self, "_loaded"):
            if not hasattr(self, "_columns"):
                columns = getattr(self, "feature_names_in_", None)
                model = _models.named(model, columns, self._label, first_index, self.compact)
            labels = [_models.label_name(label) for label in getattr(self, "classes_", ())]
            model = _models.with_labels(model, labels)
        return _models.fit_of(model)

    def report(self) -> str:
        """The summary that the command prints."""
        return self._as_saved().report()

    def save(self, path: Path, *, first_index: int = 1) -> None:
        """Write the model for `riskmin predict`, `riskmin::load` and `riskmin.load`.

        Columns without names are numbered from `first_index`, as in LIBSVM text.
        """
        self._as_saved(first_index).save(os.fspath(path))

"""Hands arrays and tables to the library's predictor."""

import io
import json
import warnings
import weakref
from typing import Any

import numpy as np
from scipy import sparse

from . import _core
from ._models import Model, goes_by_position, label_name, with_columns
from ._samples import Floats


def coefficients(model: Model) -> tuple[_core.Loss, Floats, Floats]:
    """Views of the model's own arrays, which a user may change through `coef_`."""
    return _core.Loss[model["loss"]], np.ravel(model["weights"]), np.ravel(model["intercept"])


def readable(X: Any) -> Any:
    """The matrix itself, unless its numbers lie where the library cannot read them."""
    if not sparse.issparse(X):
        whole_strides = all(stride % X.itemsize == 0 for stride in X.strides)
        return X if X.flags.aligned and whole_strides else X.copy()
    parts = X.data, X.indices, X.indptr
    plain = all(part.flags.c_contiguous and part.flags.aligned for part in parts)
    if plain and X.indices.dtype == X.indptr.dtype in (np.int32, np.int64):
        return X
    return sparse.csr_array(
        (X.data.copy(), X.indices.astype(np.int64), X.indptr.astype(np.int64)), X.shape
    )


def for_matrix(model: Model, answer: _core.Answer, X: Any, threads: int) -> tuple[Floats, bool]:
    """A row of numbers for each row, and whether all margins were finite."""
    return _core.predict_matrix(*coefficients(model), answer, readable(X), threads)


class TablePredictor:
    """Goes through the command's own reader, which knows the text columns and the missing cells."""

    def __init__(self, model: Model) -> None:
        self.described = model["input"]
        if self.described["format"] == "vw":
            raise ValueError("the model takes Vowpal Wabbit's text: use riskmin predict")
        whole = {key: part for key, part in self.described.items() if key != "width"}
        self.reader = _core.TableReader(json.dumps(whole), model["weights"].shape[-1])
        self.keys = {tuple(key) for key in self.described["keys"] if isinstance(key[0], str)}

    def with_names(self, table: Any, used: list[str]) -> Any:
        """Gives the model's names to a frame that has its columns in order, label or not."""
        columns = self.described["columns"]
        unlabelled = [column["name"] for column in columns if column["role"] != "label"]
        for names in used, unlabelled, [column["name"] for column in columns]:
            if len(names) == len(table.columns) and goes_by_position(table, used):
                return table.set_axis(names, axis="columns")
        return table

    def csv(self, table: Any) -> bytes:
        used = [c for c in self.described["columns"] if c["role"] in ("number", "text", "either")]
        names = [column["name"] for column in used]
        table = with_columns(self.with_names(table, names), names).copy()
        for name in (column["name"] for column in used if column["role"] == "text"):
            # With a missing cell, pandas makes the category 1 into 1.0. The reader sees through
            # that, except for a model of release 0.1 that hashes.
            spelled = {
                value: str(value) if (name, str(value)) in self.keys else label_name(value)
                for value in table[name].dropna().unique()
            }
            table[name] = table[name].map(spelled)
        text = io.BytesIO()
        table.to_csv(text, index=False, na_rep="NA")
        return text.getvalue()

    def predict(self, model: Model, answer: _core.Answer, table: Any, threads: int) -> Floats:
        """A row of numbers for each row."""
        text = self.csv(table)
        numbers, notes = _core.predict_table(
            *coefficients(model), answer, self.reader, text, threads
        )
        if len(table) == 0 or len(numbers) != len(table):
            raise ValueError(f"the table has {len(table)} rows, and {len(numbers)} could be read")
        for note in notes:
            warnings.warn(note, stacklevel=4)
        return numbers


# These are kept beside the estimators, so that no pickle, copy or `__dict__` holds one.
TABLE_PREDICTORS: weakref.WeakKeyDictionary[object, TablePredictor] = weakref.WeakKeyDictionary()


def table_predictor(estimator: object, model: Model) -> TablePredictor:
    """Made at the first call, and again once the estimator has another model."""
    predictor = TABLE_PREDICTORS.get(estimator)
    if predictor is None or predictor.described is not model["input"]:
        predictor = TABLE_PREDICTORS[estimator] = TablePredictor(model)
    return predictor

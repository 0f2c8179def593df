"""Hands arrays and tables to the library's predictor."""

import json
import warnings
import weakref
from typing import Any

import numpy as np
from scipy import sparse

from . import _core, _sources, _tables
from ._models import Model, composed, goes_by_position, label_name, with_columns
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


def for_matrix(
    model: Model, answer: _core.Answer, X: Any, offsets: Floats, threads: int
) -> tuple[Floats, bool]:
    """A row of numbers for each row, and whether all margins were finite."""
    return _core.predict_matrix(*coefficients(model), answer, readable(X), offsets, threads)


class TablePredictor:
    """Goes through the command's own reader, which knows the text columns and the missing cells."""

    def __init__(self, model: Model) -> None:
        self.described = model["input"]
        whole = {key: part for key, part in self.described.items() if key != "width"}
        self.reader = _core.TableReader(json.dumps(whole), model["weights"].shape[-1])
        # Release 0.1 may have learned 1 and 1.0 as two categories, and gave its models no score.
        self.minds_spelling = "score" not in model

    def named(self, *roles: str) -> list[str]:
        return [c["name"] for c in self.described.get("columns", ()) if c["role"] in roles]

    def with_names(self, table: Any, used: list[str]) -> Any:
        """Gives the model's names to a frame that has its columns in order, label or not."""
        columns = self.described["columns"]
        unlabelled = [column["name"] for column in columns if column["role"] != "label"]
        for names in used, unlabelled, [column["name"] for column in columns]:
            if len(names) == len(table.columns) and goes_by_position(table, used):
                return table.set_axis(names, axis="columns")
        return table

    def respelled(self, table: Any) -> Any:
        """With a missing cell, pandas makes the category 1 into 1.0."""
        keys = {tuple(key) for key in self.described["keys"] if isinstance(key[0], str)}
        table = table.copy()
        for name in self.named("text"):
            spelled = {
                value: str(value) if (name, str(value)) in keys else label_name(value)
                for value in table[name].dropna().unique()
            }
            table[name] = table[name].map(spelled)
        return table

    def source(self, data: Any) -> _core.Source:
        read = _core.ReadOptions()
        if self.described["format"] == "vw" and _tables.is_table(data):
            raise ValueError("the model takes Vowpal Wabbit's text: give the path of such a file")
        used = self.named("number", "text", "either")
        if not _tables.is_pandas(data):
            given = {composed(name) for name in _tables.names_of(data) or used}
            if absent := [name for name in used if composed(name) not in given]:
                raise ValueError(f"the table lacks the model's columns {absent[:10]}")
            return _sources.source_of(data, read)
        table = self.with_names(data, used)
        offsets = [name for name in self.named("offset", "exposure") if name in table]
        table = with_columns(table, used + offsets)
        if not self.minds_spelling:
            return _sources.source_of(table, read)
        text = _tables.text_of_pandas(self.respelled(table))
        return _core.Source.of_table("the table", lambda: text, read, True, 0, False)

    def predict(
        self, model: Model, answer: _core.Answer, data: Any, offsets: Floats, threads: int
    ) -> Floats:
        """A row of numbers for each row."""
        numbers, notes = _core.predict_table(
            *coefficients(model), answer, self.reader, self.source(data), offsets, threads
        )
        if _tables.is_in_memory(data) and (len(data) == 0 or len(numbers) != len(data)):
            raise ValueError(f"the table has {len(data)} rows, and {len(numbers)} could be read")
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

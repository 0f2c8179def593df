"""A fitted model as the object that the command saves, and its way to and from the library."""

import contextlib
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from . import _core

Model = dict[str, Any]


@contextlib.contextmanager
def scratch(name: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="riskmin-") as folder:
        yield Path(folder) / name


def model_of(fit: _core.Fit) -> Model:
    if not fit.usable:
        raise _core.InputError(fit.message)
    model: Model = json.loads(fit.json())
    for name in ("weights", "intercept", "standard_errors"):
        if name in model:
            model[name] = np.array(model[name], dtype=float)
    return model


def fit_of(model: Model) -> _core.Fit:
    with scratch("model.json") as path:
        path.write_text(json.dumps(model, default=lambda array: array.tolist()))
        return _core.load(str(path))


def label_name(label: Any) -> str:
    """As the command spells it: 1.0 is 1."""
    is_float = isinstance(label, float | np.floating)
    return str(int(label)) if is_float and label % 1 == 0 else str(label)


def classes_of(model: Model) -> Any:
    """The file holds names. They become numbers or truth values if that is what they spell."""
    names = model["labels"]
    for kind in (int, float, {"False": False, "True": True}.__getitem__):
        with contextlib.suppress(ValueError, KeyError):
            if [label_name(kind(name)) for name in names] == names:
                return np.array([kind(name) for name in names])
    return np.array(names)


def is_plain(model: Model) -> bool:
    """Whether each feature is a column of numbers, as it stands."""
    described = model["input"]
    return described["hash_bits"] == 0 and all(len(key) == 1 for key in described.get("keys", []))


def with_columns(table: Any, names: list[str]) -> Any:
    table = table.rename(columns=str)
    if absent := [name for name in names if name not in table]:
        raise ValueError(f"the table lacks the model's columns {absent[:10]}")
    return table[names]


def named(model: Model, columns: Any, label: str, first_index: int) -> Model:
    """With what the command needs to read rows for a model that was fitted on arrays."""
    if columns is None:
        features = [str(first_index + j) for j in range(model["weights"].shape[-1])]
        described: Model = {"format": "libsvm", "hash_bits": 0, "first_index": first_index}
    else:
        features = list(columns)
        while label in features:
            label += "_"
        roles = [*((name, "number") for name in features), (label, "label")]
        described = {
            "format": "csv",
            "hash_bits": 0,
            "delimiter": ",",
            "decimal": ".",
            "columns": [{"name": name, "role": role, "fill": 0} for name, role in roles],
            "keys": [[name] for name in features],
        }
    return model | {"features": features, "input": described}


def predict_table(model: Model, table: Any) -> Any:
    """Through the command's own reader, which knows the text columns and the missing cells."""
    used = [c for c in model["input"]["columns"] if c["role"] in ("number", "text", "either")]
    table = with_columns(table, [column["name"] for column in used]).copy()
    known = set(map(tuple, model["input"]["keys"]))
    for name in (column["name"] for column in used if column["role"] == "text"):
        # With a missing cell, pandas makes the category 1 into 1.0.
        spelled = {value: label_name(value) for value in table[name].dropna().unique()}
        kept = {
            value: value if (name, str(value)) in known else text for value, text in spelled.items()
        }
        table[name] = table[name].map(kept)
    with scratch("rows.csv") as path:
        table.to_csv(path, index=False, na_rep="NA")
        return fit_of(model).predict_file(str(path)).reshape(len(table), -1)

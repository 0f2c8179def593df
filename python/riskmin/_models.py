"""A fitted model as the object that the command saves, and its way to and from the library."""

import bisect
import contextlib
import json
import unicodedata
from typing import Any

import numpy as np

from . import _core

Model = dict[str, Any]
BY_FEATURE = {"weights", "standard_errors"}


def model_of(fit: _core.Fit) -> Model:
    if not fit.usable:
        raise _core.InputError(fit.message)
    model: Model = json.loads(fit.json())
    for name in ("weights", "intercept", "standard_errors"):
        if name in model:
            model[name] = np.array(model[name], dtype=float)
    # Arrays are indexed by column, so those of a compact model get their zeros back.
    for name in BY_FEATURE & model.keys() if "width" in model["input"] else ():
        whole = np.zeros((*model[name].shape[:-1], model["input"]["width"]))
        whole[..., model["input"]["indices"]] = model[name]
        model[name] = whole
    for effect in model.get("effects", ()) if "width" in model["input"] else ():
        effect["feature"] = model["input"]["indices"][effect["feature"]]
    return model


def fit_of(model: Model) -> _core.Fit:
    if "width" in model["input"]:
        listed = model["input"]["indices"]
        model = model | {name: model[name][..., listed] for name in BY_FEATURE & model.keys()}
        model["effects"] = [
            effect | {"feature": bisect.bisect_left(listed, effect["feature"])}
            for effect in model.get("effects", ())
        ]
    text = json.dumps(
        model,
        separators=(",", ":"),  # Without spaces, long lists are read several times as fast.
        default=lambda a: np.where(np.isnan(a), np.array(None), a).tolist(),
    )
    return _core.parse_model(text, "the model")


def whole_features(model: Model) -> list[str]:
    """A compact model of numbered columns still takes a frame that has them all."""
    described = model["input"]
    if "width" not in described:
        return list(model["features"])
    return [str(described["first_index"] + j) for j in range(described["width"])]


def label_name(label: Any) -> str:
    """As the command spells it: 1.0 is 1."""
    is_float = isinstance(label, float | np.floating)
    return str(int(label)) if is_float and label % 1 == 0 else str(label)


def with_labels(model: Model, names: list[str]) -> Model:
    """For a model that was fitted to the classes' numbers."""
    weights = [
        entry | {"label": names[int(entry["label"])]} if entry["label"].isdigit() else entry
        for entry in model.get("class_weights", ())
    ]
    return model | {"labels": names} | ({"class_weights": weights} if weights else {})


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
    derived = described["hash_bits"] > 0 or "interactions" in described
    return not derived and all(len(key) == 1 for key in described.get("keys", []))


def has_offsets(model: Model) -> bool:
    return any(c["role"] in ("offset", "exposure") for c in model["input"].get("columns", ()))


def composed(name: Any) -> str:
    return unicodedata.normalize("NFC", str(name))


def goes_by_position(table: Any, names: list[str]) -> bool:
    """Whether a model's names are mere numbers, and the frame does not have those same names."""
    given = [str(column) for column in table.columns]
    # pandas numbers a frame without names from 0, and the command numbers a file from 1.
    unnamed = given == [str(j) for j in range(len(given))] and "0" not in names
    return all(name.isdigit() for name in names) and (unnamed or not set(names) <= set(given))


def with_columns(table: Any, names: list[str]) -> Any:
    """Names match whatever their Unicode normalization, though the very spelling comes first."""
    table = table.rename(columns=str)
    if lacking := {composed(name): name for name in names if name not in table}:
        others = set(table.columns) - set(names)
        table = table.rename(columns={name: lacking.get(composed(name), name) for name in others})
    if absent := [name for name in names if name not in table]:
        raise ValueError(f"the table lacks the model's columns {absent[:10]}")
    return table[names]


def named(model: Model, columns: Any, label: str, first_index: int, compact: bool) -> Model:
    """With what the command needs to read rows for a model that was fitted on arrays."""
    if columns is None:
        width = model["weights"].shape[-1]
        listed: Any = range(width)
        described: Model = {"format": "libsvm", "hash_bits": 0, "first_index": first_index}
        if compact and "indices" in model["input"]:
            listed = model["input"]["indices"]
            described |= {"width": width, "indices": listed}
        features = [str(first_index + j) for j in listed]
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

    # The fit knew the columns only by their numbers from 0.
    def name_of(number: str) -> str:
        return str(first_index + int(number)) if columns is None else features[int(number)]

    fields = [field | {"name": name_of(field["name"])} for field in model.get("field_effects", ())]
    return model | {"features": features, "input": described, "field_effects": fields}

"""What an estimator's rows have beside X and y: weights, offsets and frequencies."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_array

from ._samples import Floats

ARGUMENTS = {"weight": "sample_weight"}


def checked(role: str, given: ArrayLike, rows: int | None) -> Floats:
    name = ARGUMENTS.get(role, role)
    if isinstance(given, str):
        raise TypeError(f"{name} takes numbers here, such as table[{given!r}], and no name")
    if np.asarray(given).dtype.kind == "m":
        raise TypeError(f"{name} holds durations: divide it by the unit that you mean")
    if np.isscalar(given) and rows is not None:
        given = np.full(rows, given)
    values: Floats = check_array(given, ensure_2d=False, dtype=float, order="C", input_name=name)
    if values.shape != (len(values) if rows is None else rows,):
        raise ValueError(f"{name} has the shape {values.shape}, but there are {rows} rows")
    if role != "offset" and (values.min() <= 0 if role == "exposure" else values.min() < 0):
        fault = "not above 0" if role == "exposure" else "negative"
        raise ValueError(f"row {values.argmin()}: the {name.replace('_', ' ')} is {fault}")
    return values


@dataclass
class Terms:
    """By the roles that a table's columns would have. Those that were not given are absent."""

    given: dict[str, Any]

    @classmethod
    def of(cls, **by_role: ArrayLike | None) -> "Terms":
        return cls({role: values for role, values in by_role.items() if values is not None})

    def columns(self, rows: int | None) -> dict[str, Floats]:
        return {role: checked(role, values, rows) for role, values in self.given.items()}

    def arrays(self, rows: int | None) -> tuple[Floats, Floats, Floats]:
        """Weights, offsets and frequencies, each of which may be empty."""
        columns, none = self.columns(rows), np.empty(0)
        offsets = columns.get("offset", none)
        if "exposure" in columns:
            offsets = np.log(columns["exposure"]) + columns.get("offset", 0)
        return columns.get("weight", none), offsets, columns.get("frequency", none)

    def counted_labels(self, y: Any) -> Any:
        """A row of weight 0 gets another row's label, so that its own is no class and no error."""
        for role in self.given.keys() & {"weight", "frequency"} if y is not None else ():
            counted, labels = np.asarray(self.given[role]) != 0, np.asarray(y)
            fits = counted.ndim == 1 and counted.shape == labels.shape[:1]
            if fits and counted.any() and not counted.all():
                y = labels[np.where(counted, np.arange(len(labels)), counted.argmax())]
        return y

    def weighs_nothing(self) -> bool:
        weights = (self.given[role] for role in self.given.keys() & {"weight", "frequency"})
        return any(np.size(values) > 0 and not np.any(values) for values in weights)

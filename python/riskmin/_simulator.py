"""One call of a user's function, and the row of numbers that the library wants of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._samples import Floats, Infeasible


@dataclass
class Simulator:
    fun: Callable[..., Any]
    args: tuple[Any, ...]
    jac: bool
    outputs: int  # Beside the value.

    def blank(self, count: int, size: int) -> Floats:
        """For each sample and response, a number and then its gradient if there are any."""
        return np.zeros((count, 1 + self.outputs, 1 + size if self.jac else 1))

    def call(self, x: Floats, sample: Any, rows: Floats) -> None:
        """Fills in rows from `blank`. There are several only if `sample` is a block."""
        try:
            result = self.fun(x, sample, *self.args)
        except Infeasible:
            rows[:, 0, 0] = np.nan
            return
        if self.outputs:
            self.store_with_outputs(result, rows)
        elif not self.jac:
            store(result, rows[:, 0, 0], "value")
        elif isinstance(result, tuple | list) and len(result) == 2:
            store(result[0], rows[:, 0, 0], "value")
            store(result[1], rows[:, 0, 1:], "gradient")
        else:
            raise TypeError("with jac=True, fun must return a value and a gradient")

    def store_with_outputs(self, result: Any, rows: Floats) -> None:
        if isinstance(result, float | np.floating) and not np.isfinite(result):
            rows[:, 0, 0] = np.nan
            return
        if not isinstance(result, tuple | list) or len(result) not in (
            (3, 4) if self.jac else (2,)
        ):
            form = "value, gradient, outputs[, their gradients]" if self.jac else "value, outputs"
            raise TypeError(f"with mean_at_most, fun must return {form}")
        store(result[0], rows[:, 0, 0], "value")
        store(result[2 if self.jac else 1], rows[:, 1:, 0], "list of outputs")
        if self.jac:
            store(result[1], rows[:, 0, 1:], "gradient")
            rows[:, 1:, 1:] = np.nan
        if len(result) == 4:
            store(result[3], rows[:, 1:, 1:], "gradient of outputs")


def store(result: Any, place: Floats, name: str) -> None:
    if result is None or (name == "value" and len(place) == 1 and isinstance(result, tuple)):
        hint = "; for a gradient pass jac=True, and for other outputs mean_at_most"
        raise TypeError(
            f"fun returned {type(result).__name__} for a {name}{'' if result is None else hint}"
        )
    numbers = np.asarray(result, dtype=float)
    if numbers.size != place.size or numbers.squeeze().shape != place.squeeze().shape:
        raise ValueError(
            f"fun returned a {name} of the shape {numbers.shape} for {len(place)} sample(s); "
            f"expected {place.shape if len(place) > 1 else place.shape[1:]}"
        )
    place[...] = numbers.reshape(place.shape)

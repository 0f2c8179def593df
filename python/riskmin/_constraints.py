"""From SciPy's forms of bounds and constraints to the library's."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._samples import Floats

Row = tuple[Callable[[Floats], float], float, float]


def point(given: ArrayLike, name: str = "x") -> Floats:
    x = np.array(given, dtype=float, ndmin=1)
    if x.ndim != 1:
        raise ValueError(f"{name} must have one dimension, not the shape {x.shape}")
    return x


def limits(bounds: Any) -> dict[str, list[float]]:
    if bounds is None:
        return {}
    if hasattr(bounds, "lb"):
        return {"lower": point(bounds.lb).tolist(), "upper": point(bounds.ub).tolist()}
    pairs = list(bounds)
    if not all(np.shape(pair) == (2,) for pair in pairs):
        raise ValueError("bounds must be (low, high) pairs, or scipy.optimize.Bounds")
    return {
        "lower": [-np.inf if low is None else float(low) for low, _ in pairs],
        "upper": [np.inf if high is None else float(high) for _, high in pairs],
    }


def whole_entries(integrality: ArrayLike | None) -> list[int] | None:
    if integrality is None:
        return None
    kinds = point(integrality, "integrality")
    if not np.isin(kinds, (0, 1)).all():
        raise ValueError(f"integrality must hold only 0 and 1, not {kinds.tolist()}")
    return [int(kind) for kind in kinds]


class Components:
    """The library asks for a function's entries one by one, which needs only one call."""

    def __init__(self, fun: Callable[..., Any], args: tuple[Any, ...], x: Floats) -> None:
        self.fun, self.args = fun, args
        self.at, self.values = x.copy(), point(fun(x.copy(), *args), "a constraint's value")

    def entry(self, k: int) -> Callable[[Floats], float]:
        def value(x: Floats) -> float:
            if not np.array_equal(x, self.at):
                found = np.asarray(self.fun(x.copy(), *self.args), dtype=float).ravel()
                if found.shape != self.values.shape:
                    raise ValueError(
                        f"a constraint gave {self.values.size} values, and then {found.size}"
                    )
                self.at, self.values = x, found
            return float(self.values[k])

        return value


def pairs_of(lower: Any, upper: Any, count: int, place: int) -> list[tuple[float, float]]:
    try:
        low, high = (
            np.broadcast_to(np.ravel(side), count).astype(float) for side in (lower, upper)
        )
    except ValueError:
        raise ValueError(
            f"constraint {place} has {count} rows, and limits of another size"
        ) from None
    return list(zip(low.tolist(), high.tolist(), strict=True))


def add_constraints(given: Any, start: Floats, constraint: _core.Constraint) -> list[Row]:
    """Adds the linear ones, and returns the others."""
    several = isinstance(given, list | tuple)
    nonlinear: list[Row] = []
    for place, one in enumerate(given if several else [] if given is None else [given]):
        if isinstance(one, Mapping) and one.get("type") in ("eq", "ineq") and "fun" in one:
            fun, args = one["fun"], tuple(one.get("args", ()))
            lower, upper = 0, 0 if one["type"] == "eq" else np.inf
        elif hasattr(one, "fun") and hasattr(one, "lb"):
            fun, args, lower, upper = one.fun, (), one.lb, one.ub
        elif hasattr(one, "lb"):
            matrix = getattr(one, "A", np.eye(len(start)))
            rows = np.atleast_2d(
                matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix)
            )
            for row, pair in zip(rows, pairs_of(one.lb, one.ub, len(rows), place), strict=True):
                constraint.add_linear(row.astype(float).tolist(), *pair)
            continue
        else:
            raise TypeError(
                f"constraint {place} must be SciPy's LinearConstraint, NonlinearConstraint or "
                "Bounds, or a dictionary with a fun and the type 'eq' or 'ineq'"
            )
        within = start
        if len(constraint.lower) in (1, len(start)) and len(constraint.upper) in (1, len(start)):
            within = np.clip(start, constraint.lower, constraint.upper)
        parts = Components(fun, args, within)
        pairs = pairs_of(lower, upper, len(parts.values), place)
        nonlinear += [(parts.entry(k), *pair) for k, pair in enumerate(pairs)]
    return nonlinear

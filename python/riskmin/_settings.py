"""From keyword arguments to the library's structs."""

import numbers
from typing import TypeVar

from . import _core

Struct = TypeVar("Struct", _core.Options, _core.LinearModel, _core.Constraint)
COUNTS = ("max_samples", "max_calls", "max_iterations", "seed", "memory")


def filled(struct: Struct, **settings: object) -> Struct:
    """None leaves a default. A count may be written 1e6."""
    for name, given in settings.items():
        if given is None and name != "seed":
            continue
        value = given.item() if hasattr(given, "item") else given
        if name in COUNTS:
            if not isinstance(value, numbers.Real) or value % 1 != 0 or not 0 <= value < 2**64:  # type: ignore[operator]
                raise ValueError(f"{name} must be a whole number from 0 up, not {given!r}")
            value = int(value)  # type: ignore[call-overload]
        try:
            setattr(struct, name, value)
        except TypeError:
            raise TypeError(f"{name} cannot be {given!r}") from None
    return struct

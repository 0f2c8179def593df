"""From keyword arguments to the library's structs."""

import numbers
from collections.abc import Mapping
from typing import Any, Literal, TypeVar

from . import _core

Struct = TypeVar("Struct", _core.Options, _core.LinearModel, _core.Constraint, _core.ReadOptions)
Penalty = float | Literal["auto"]
ClassWeight = Mapping[Any, float] | Literal["balanced"] | None
COUNTS = ("max_samples", "max_calls", "max_iterations", "seed", "memory", "columns", "hash_names")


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


def is_auto(penalty: object) -> bool:
    return isinstance(penalty, str) and penalty == "auto"


def linear_model(
    l2: Penalty | None, l1: Penalty, class_weight: ClassWeight = None, **settings: object
) -> _core.LinearModel:
    """The keys of `class_weight` are spelled as the library has the labels."""
    if not isinstance(class_weight, Mapping) and class_weight not in (None, "balanced"):
        raise ValueError(f"class_weight must be a dictionary or 'balanced', not {class_weight!r}")
    model = filled(
        _core.LinearModel(),
        l2=None if is_auto(l2) else l2,
        choose_l2=is_auto(l2),
        l1=None if is_auto(l1) else l1,
        choose_l1=is_auto(l1),
        balance_classes=class_weight == "balanced",
        **settings,
    )
    if isinstance(class_weight, Mapping):
        model.set_class_weights([(str(key), float(w)) for key, w in class_weight.items()])
    model.validate()
    return model


def member(kinds: Any, name: str, given: str | None, allowed: list[str] | None = None) -> Any:
    """Of one of the library's enumerations. None leaves the default."""
    *names, last = allowed or list(kinds.__members__)
    if given is not None and given not in (*names, last):
        raise ValueError(f"{name} must be {', '.join(names)} or {last}, not {given!r}")
    return None if given is None else kinds[given]

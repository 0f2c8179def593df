"""Models that predict a row and then learn it, with rows as dictionaries."""

import copy
import json
from collections.abc import Hashable, Sequence
from typing import Any, Literal

from . import _core
from ._settings import filled, linear_model

Features = dict[Any, Any]
SUMMARY = "warnings objective risk risk_error excess_risk l2 samples"
STATE_VERSION = 1
# The number of each label's class, where no classes are given.
USUAL_LABELS = {0: 0, 1: 1, -1: 0}


class Online:
    """A string is a level of its key and a number its value. None and NaN are left out."""

    def __init__(
        self,
        loss: str,
        l2: float | Literal["auto"] | None,
        half_life: float | None,
        **settings: Any,
    ) -> None:
        model = linear_model(l2, loss=_core.Loss[loss], **settings)
        self._learner = _core.new_learner(model, filled(_core.Options(), half_life=half_life))

    def _model(self) -> dict[str, Any]:
        model: dict[str, Any] = json.loads(self._learner.fit().json())
        return model

    @property
    def summary_(self) -> dict[str, Any]:
        """The risk on new rows, and each field's penalty. It takes a pass over the weights."""
        model, keys = self._model(), ["features", *self._learner.names()[2]]
        fields = [field | {"name": keys[int(field["name"])]} for field in model.get("fields", ())]
        return {name: model[name] for name in SUMMARY.split()} | {"fields": fields}

    @property
    def weights_(self) -> dict[Hashable, Any]:
        """By key for a number, and by (key, level) for a string. Softmax has one for each class."""
        model = self._model()
        weights = model["weights"]
        if model["loss"] == "softmax":
            weights = zip(*weights, strict=True)
        by_index = dict(zip(model["input"].get("indices", ()), weights, strict=True))
        numbers, levels, _ = self._learner.names()
        indices = numbers | {(k, v): j for k, known in levels.items() for v, j in known.items()}
        return {name: by_index[j] for name, j in indices.items() if j in by_index}

    @property
    def intercept_(self) -> Any:
        return self._model()["intercept"]

    def __getstate__(self) -> dict[str, Any]:
        state = self.__dict__ | {"_learner": self._learner.state(), "version": STATE_VERSION}
        return copy.deepcopy(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.pop("version") > STATE_VERSION:
            raise _core.InputError("the pickle is from a newer riskmin")
        self.__dict__ = state | {"_learner": _core.restored_learner(*state["_learner"])}


class OnlineClassifier(Online):
    """Logistic regression for labels 0 and 1, -1 and 1, or False and True, or for given `classes`.

    Of two classes the second is the positive one, and more than two get a softmax.
    """

    def __init__(
        self,
        classes: Sequence[Hashable] | None = None,
        *,
        l2: float | Literal["auto"] | None = "auto",
        l1: float = 0,
        fit_intercept: bool = True,
        half_life: float | None = None,
    ) -> None:
        self.classes_ = [False, True] if classes is None else list(classes)
        if len(set(self.classes_)) < max(2, len(self.classes_)):
            raise ValueError("classes needs at least two labels, and none twice")
        numbered = {label: k for k, label in enumerate(self.classes_)}
        self._numbers: dict[Any, int] = USUAL_LABELS if classes is None else numbered
        loss = "logistic" if len(self.classes_) == 2 else "softmax"
        super().__init__(loss, l2, half_life, l1=l1, fit_intercept=fit_intercept)

    def learn_one(self, x: Features, y: Hashable, w: float = 1) -> None:
        number = self._numbers.get(y, -1)
        if number < 0 and w != 0:
            raise _core.InputError(f"the label {y!r} is not among the classes {self.classes_}")
        self._learner.learn(x, number, w)

    def predict_proba_one(self, x: Features) -> dict[Hashable, float]:
        """A class that comes after all those met so far has the probability 0."""
        known = self._learner.predict(x)
        if len(known) < len(self.classes_):
            known += [0.0] * (len(self.classes_) - len(known))
        return dict(zip(self.classes_, known, strict=True))

    def predict_one(self, x: Features) -> Hashable:
        probabilities = self._learner.predict(x)
        likeliest: int = probabilities.index(max(probabilities))
        return self.classes_[likeliest]


class OnlineRegressor(Online):
    """The loss is squared, poisson, huber, quantile, gamma or tweedie."""

    def __init__(
        self,
        loss: str = "squared",
        *,
        l2: float | Literal["auto"] | None = "auto",
        l1: float = 0,
        fit_intercept: bool = True,
        half_life: float | None = None,
        huber_delta: float = 1,
        quantile: float = 0.5,
        tweedie_power: float = 1.5,
    ) -> None:
        losses = [
            name
            for name, known in _core.Loss.__members__.items()
            if name != "automatic" and not _core.is_classifier(known)
        ]
        if loss not in losses:
            raise ValueError(f"loss must be one of {', '.join(losses)}, not {loss!r}")
        settings = {
            "huber_delta": huber_delta,
            "quantile": quantile,
            "tweedie_power": tweedie_power,
        }
        super().__init__(loss, l2, half_life, l1=l1, fit_intercept=fit_intercept, **settings)

    def learn_one(self, x: Features, y: float, w: float = 1) -> None:
        self._learner.learn(x, y, w)

    def predict_one(self, x: Features) -> float:
        value: float = self._learner.predict(x)
        return value

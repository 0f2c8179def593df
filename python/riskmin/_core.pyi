import enum
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

class InputError(ValueError): ...

class Method(enum.Enum):
    pooled = 0
    inner_product = 1
    norm = 2

class Loss(enum.Enum):
    # The library lists the others, which are only looked up by name.
    logistic = 1
    softmax = 4

class Answer(enum.Enum):
    prediction = 0
    margins = 1
    probabilities = 2
    log_probabilities = 3

class Constraint:
    lower: list[float]
    upper: list[float]
    budget: float | None
    costs: list[float]
    spend_all: bool
    def add_linear(self, coefficients: list[float], lower: float, upper: float) -> None: ...

class Options:
    method: Method
    tolerance: float | None
    max_samples: int | None
    max_calls: int | None
    max_iterations: int | None
    max_seconds: float | None
    seed: int
    memory: int
    half_life: float | None
    standard_errors: bool
    compact: bool
    constraint: Constraint
    maximize: bool
    cvar: float | None
    variance_weight: float
    save_seconds: float
    mean_at_most: list[float]
    integrality: list[int]
    checkpoint: str
    resume: str
    def validate(self) -> None: ...

class LinearModel:
    loss: Loss
    l2: float | None
    choose_l2: bool
    l1: float
    fit_intercept: bool
    huber_delta: float
    quantile: float
    def validate(self) -> None: ...

class LimitedMean:
    mean: float
    error: float
    multiplier: float

class Summary:
    means: list[LimitedMean]
    status: str
    usable: bool
    message: str
    objective: float
    risk: float
    risk_error: float
    excess_risk: float
    standard_errors: list[float]
    samples: int
    calls: int
    failed_calls: int
    iterations: int
    batch_size: int
    seconds: float
    checkpointed: int | None
    warnings: list[str]

class Estimate:
    risk: float
    risk_error: float
    low: float
    high: float
    samples: int
    failed_calls: int

class Fit(Summary):
    def json(self) -> str: ...
    def save(self, path: str, /) -> None: ...

class TableReader:
    def __init__(self, json: str, features: int, /) -> None: ...

def resumed_options(options: Options, dimension: int, nonlinear: int) -> Options: ...
def minimize(
    problem: object,
    start: NDArray[np.float64],
    options: Options,
    callback: Callable[[dict[str, Any]], bool] | None,
    /,
) -> tuple[NDArray[np.float64], Summary]: ...
def estimate(problem: object, x: NDArray[np.float64], options: Options, /) -> Estimate: ...
def is_classifier(loss: Loss, /) -> bool: ...
def takes_counts(loss: Loss, /) -> bool: ...
def load(path: str, /) -> Fit: ...
def parse_model(json: str, name: str, /) -> Fit: ...
def predict_matrix(
    loss: Loss,
    weights: NDArray[np.float64],
    intercept: NDArray[np.float64],
    answer: Answer,
    features: object,
    threads: int,
    /,
) -> tuple[NDArray[np.float64], bool]: ...
def predict_table(
    loss: Loss,
    weights: NDArray[np.float64],
    intercept: NDArray[np.float64],
    answer: Answer,
    reader: TableReader,
    csv: bytes,
    threads: int,
    /,
) -> tuple[NDArray[np.float64], list[str]]: ...
def fit_matrix(
    model: LinearModel,
    options: Options,
    threads: int,
    features: object,
    labels: NDArray[np.float64],
    weights: NDArray[np.float64],
    /,
) -> Fit: ...
def fit_stream(
    model: LinearModel,
    options: Options,
    threads: int,
    features: object,
    labels: NDArray[np.float64],
    weights: NDArray[np.float64],
    classes: int,
    resume: bytes,
    /,
) -> tuple[Fit, bytes]: ...

class Learner:
    def predict(self, row: dict[Any, Any], /) -> Any: ...
    def learn(self, row: dict[Any, Any], label: float, weight: float, /) -> None: ...
    def fit(self) -> Fit: ...
    def names(self) -> tuple[dict[Any, int], dict[Any, dict[str, int]], list[Any]]: ...
    def state(self) -> tuple[Any, ...]: ...

def new_learner(model: LinearModel, options: Options, /) -> Learner: ...
def restored_learner(*state: Any) -> Learner: ...

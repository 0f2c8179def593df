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
    max_epochs: float | None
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
    tweedie_power: float
    nonnegative: bool
    choose_l1: bool
    balance_classes: bool
    def set_class_weights(self, weights: list[tuple[str, float]], /) -> None: ...
    def start_at(self, earlier: Fit, /) -> None: ...
    def takes_positives(self) -> bool: ...
    def validate(self) -> None: ...

class Format(enum.Enum):
    # The others are only looked up by name.
    csv = 2

class ReadOptions: ...

class TableText:
    def next_piece(self) -> bytes: ...

class Source:
    @staticmethod
    def of_files(paths: list[str], read: ReadOptions, /) -> Source: ...
    @staticmethod
    def of_table(
        name: str,
        open: Callable[[], TableText],
        read: ReadOptions,
        finite: bool,
        classes: int,
        may_end_in_totals: bool,
        /,
    ) -> Source: ...
    @staticmethod
    def of_numeric_table(
        open_head: Callable[[], TableText],
        read: ReadOptions,
        rows: int,
        column: Callable[[int], NDArray[np.float64] | None],
        /,
    ) -> Source | None: ...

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
    def report(self) -> str: ...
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
    offsets: NDArray[np.float64],
    threads: int,
    /,
) -> tuple[NDArray[np.float64], bool]: ...
def predict_table(
    loss: Loss,
    weights: NDArray[np.float64],
    intercept: NDArray[np.float64],
    answer: Answer,
    reader: TableReader,
    source: Source,
    offsets: NDArray[np.float64],
    threads: int,
    /,
) -> tuple[NDArray[np.float64], list[str]]: ...
def fit_matrix(
    model: LinearModel,
    options: Options,
    threads: int,
    features: object,
    labels: NDArray[np.float64],
    others: tuple[NDArray[np.float64], ...],
    /,
) -> Fit: ...
def fit_source(model: LinearModel, options: Options, threads: int, source: Source, /) -> Fit: ...
def continue_with_source(
    model: LinearModel, options: Options, threads: int, source: Source, resume: bytes, /
) -> tuple[Fit, bytes]: ...
def bare_fit(
    loss: Loss,
    features: list[str],
    labels: list[str],
    weights: NDArray[np.float64],
    intercept: NDArray[np.float64],
    /,
) -> Fit: ...
def text_of_stream(
    capsule: object, added: list[tuple[str, NDArray[np.float64]]], /
) -> TableText: ...
def text_of_bytes(text: bytes, /) -> TableText: ...
def fit_stream(
    model: LinearModel,
    options: Options,
    threads: int,
    features: object,
    labels: NDArray[np.float64],
    others: tuple[NDArray[np.float64], ...],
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

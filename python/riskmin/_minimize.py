"""`minimize` and `estimate`, in SciPy's manner."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from . import _core
from ._samples import Floats, Problem, Source, source_of
from ._settings import filled

SUMMARY = """status message risk risk_error excess_risk samples calls failed_calls iterations
batch_size seconds warnings"""


def point(given: ArrayLike) -> Floats:
    x = np.array(given, dtype=float, ndmin=1)
    if x.ndim != 1:
        raise ValueError(f"x must have one dimension, not the shape {x.shape}")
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


def problem_of(fun: Any, args: Any, source: Source, jac: Any, vectorized: Any) -> Problem:
    extra = args if isinstance(args, tuple) else (args,)
    return Problem(fun, extra, source, bool(jac), bool(vectorized))


def going_on(callback: Callable[..., object]) -> Callable[[dict[str, Any]], bool]:
    try:
        by_name = "intermediate_result" in inspect.signature(callback).parameters
    except ValueError:  # Some built-in functions have no signature.
        by_name = False

    def call(fields: dict[str, Any]) -> bool:
        try:
            if by_name:
                callback(intermediate_result=OptimizeResult(fields))
            else:
                callback(fields["x"])
        except StopIteration:
            return False
        return True

    return call


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    *,
    args: tuple[Any, ...] = (),
    jac: bool = False,
    bounds: Any = None,
    budget: float | None = None,
    costs: ArrayLike | None = None,
    spend_all: bool = False,
    samples: Any = None,
    vectorized: bool = False,
    maximize: bool = False,
    cvar: float | None = None,
    variance_weight: float = 0,
    max_calls: float | None = None,
    max_samples: float | None = None,
    max_iterations: float | None = None,
    max_seconds: float | None = None,
    tolerance: float | None = None,
    seed: int = 0,
    callback: Callable[..., object] | None = None,
    method: Literal["pooled", "inner-product", "norm"] = "pooled",
    half_life: float | None = None,
    memory: float | None = None,
    standard_errors: bool = False,
) -> OptimizeResult:
    """Minimize the mean of `fun(x, rng, *args)` from `x0`.

    A replication gets a `numpy.random.Generator` in the same state at every x. `fun` returns a
    value, or with `jac=True` a value and a gradient. It may return NaN or raise `Infeasible`.

    bounds: (low, high) pairs with None for no bound, or `scipy.optimize.Bounds`.
    budget, costs, spend_all: `costs @ x <= budget`, or `==`. The costs default to ones.
    samples: what `fun` gets in place of `rng`. A function `draw(rng)`; an array, which is a finite
        sum over its first axis; or an iterator of such arrays, which is a stream. Yield a
        single sample as `sample[None]`.
    vectorized: `fun(x, block)` returns a value, and a row of gradients, for each sample of the
        block. A function for `samples` is then called as `draw(rng, size)`.
    cvar, variance_weight: minimize the mean of the worst 1 - cvar of outcomes, or the mean plus
        this times the variance.
    max_calls: samples evaluated, for whatever purpose; never exceeded. 10,000 if the samples are
        drawn and nothing else limits the run; a million for an array without gradients.
    tolerance: stop when F(x) - F* is below this, at 95% confidence.
    callback: `callback(x)` or `callback(intermediate_result)` after each step. It may raise
        `StopIteration`.

    The result has `x`, `fun`, `success`, `message`, `nfev`, `nit` and the summary's fields.
    `success` means that it converged or, with no tolerance asked for, took steps until its budget
    or its stream ended.
    """
    if not isinstance(jac, bool | np.bool_ | None):
        raise TypeError("jac must be True or False: fun itself returns the gradient")
    if str(method).replace("-", "_") not in _core.Method.__members__:
        raise ValueError(f"method must be pooled, inner-product or norm, not {method!r}")
    options = filled(
        _core.Options(),
        method=_core.Method[method.replace("-", "_")],
        maximize=maximize,
        cvar=cvar,
        variance_weight=variance_weight,
        max_calls=max_calls,
        max_samples=max_samples,
        max_iterations=max_iterations,
        max_seconds=max_seconds,
        tolerance=tolerance,
        seed=seed,
        half_life=half_life,
        memory=memory,
        standard_errors=standard_errors,
    )
    filled(
        options.constraint,
        budget=budget,
        costs=None if costs is None else point(costs).tolist(),
        spend_all=spend_all,
        **limits(bounds),
    )
    source = source_of(samples, vectorized, options.seed)
    ends = (max_calls, max_samples, max_iterations, max_seconds, tolerance, source.population)
    if not source.one_shot and all(end is None for end in ends):
        options.max_calls = 10_000
    problem = problem_of(fun, args, source, jac, vectorized)
    x, summary = _core.minimize(problem, point(x0), options, callback and going_on(callback))
    for text in summary.warnings:
        warnings.warn(text, stacklevel=2)
    spent = summary.status.startswith("max_") or summary.status == "source_ended"
    as_planned = spent and tolerance is None and summary.iterations > 0
    result = OptimizeResult(
        x=x,
        fun=summary.objective,
        success=summary.status == "converged" or as_planned,
        nfev=summary.calls,
        nit=summary.iterations,
        **{name: getattr(summary, name) for name in SUMMARY.split()},
    )
    if standard_errors:
        result.standard_errors = np.array(summary.standard_errors)
    return result


def estimate(
    fun: Callable[..., Any],
    x: ArrayLike,
    *,
    args: tuple[Any, ...] = (),
    jac: bool = False,
    samples: Any = None,
    vectorized: bool = False,
    maximize: bool = False,
    cvar: float | None = None,
    variance_weight: float = 0,
    max_calls: float = 10_000,
    seed: int = 0,
) -> OptimizeResult:
    """The `risk` at x, its `risk_error`, and a 95% interval from `low` to `high`.

    The arguments are those of `minimize`. Drawn samples are ones that it never sees.
    """
    options = filled(
        _core.Options(),
        maximize=maximize,
        cvar=cvar,
        variance_weight=variance_weight,
        max_calls=max_calls,
        seed=seed,
    )
    source = source_of(samples, vectorized, options.seed)
    problem = problem_of(fun, args, source, jac, vectorized)
    found = _core.estimate(problem, point(x), options)
    names = ("risk", "risk_error", "low", "high", "samples", "failed_calls")
    return OptimizeResult({name: getattr(found, name) for name in names})

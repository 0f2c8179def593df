"""`minimize` and `estimate`, in SciPy's manner."""

import contextlib
import inspect
import os
import warnings
from collections.abc import Callable, Iterator
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from . import _core
from ._constraints import add_constraints, limits, point, whole_entries
from ._problem import Problem
from ._progress import Progress
from ._samples import Source, source_of
from ._settings import filled
from ._simulator import Simulator
from ._workers import workers_of

SUMMARY = """status message risk risk_error excess_risk samples calls failed_calls iterations
batch_size seconds warnings"""


def problem_of(
    fun: Any, args: Any, source: Source, jac: Any, vectorized: Any, workers: Any, outputs: int
) -> Problem:
    extra = args if isinstance(args, tuple) else (args,)
    pool = workers_of(workers)
    if pool and vectorized:
        raise ValueError("workers take one call at a time, so they need vectorized=False")
    return Problem(Simulator(fun, extra, bool(jac), outputs), source, bool(vectorized), pool)


@contextlib.contextmanager
def running(problem: Problem) -> Iterator[None]:
    try:
        yield
    finally:
        if problem.workers:
            problem.workers.close()
        if problem.progress:
            problem.progress.finish()


def warnings_of(problem: Problem) -> list[str]:
    deaths = problem.workers.deaths if problem.workers else 0
    return [f"a worker died {deaths} time(s), and its call counts as failed"] if deaths else []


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
    mean_at_most: ArrayLike | None = None,
    constraints: Any = (),
    integrality: ArrayLike | None = None,
    workers: Any = 1,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: str | os.PathLike[str] | None = None,
    save_seconds: float | None = None,
    progress: bool | None = None,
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
    mean_at_most: limits on the means of other outputs. `fun` then returns `value, outputs`, or with
        `jac=True`, `value, gradient, outputs` and perhaps a row of gradients for each output. The
        result meets the limits with 95% confidence, or its status is "infeasible".
    constraints: SciPy's `LinearConstraint`, `NonlinearConstraint` or dictionary, or a list of them.
    integrality: true for the entries that are whole numbers. `fun` only sees them whole.
    workers: a number of processes, or -1 for one on each core; or a map, an executor or a Dask
        client. The result is the same with any.
    checkpoint, resume: a file that is kept up to date every `save_seconds`, and one to go on from.
    progress: whether to show a line on standard error. By default it appears after two seconds on
        a terminal or in a notebook.

    The result has `x`, `fun`, `success`, `message`, `nfev`, `nit` and the summary's fields.
    `success` means that it converged or, with no tolerance asked for, took steps until its budget
    or its stream ended. With `mean_at_most` it also has `means`, `mean_errors` and `multipliers`.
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
        mean_at_most=None if mean_at_most is None else point(mean_at_most, "mean_at_most").tolist(),
        integrality=whole_entries(integrality),
        checkpoint=checkpoint and os.fspath(checkpoint),
        resume=resume and os.fspath(resume),
        save_seconds=save_seconds,
    )
    filled(
        options.constraint,
        budget=budget,
        costs=None if costs is None else point(costs, "costs").tolist(),
        spend_all=spend_all,
        **limits(bounds),
    )
    start = point(x0)
    nonlinear = add_constraints(constraints, start, options.constraint)
    if resume:
        # The samples are drawn here, so the checkpoint's own settings are needed here too.
        options = _core.resumed_options(options, len(start), len(nonlinear))
    source = source_of(samples, vectorized, options.seed)
    ends = (max_calls, max_samples, max_iterations, max_seconds, tolerance, source.population)
    if not source.one_shot and all(end is None for end in ends):
        options.max_calls = 10_000
    problem = problem_of(fun, args, source, jac, vectorized, workers, len(options.mean_at_most))
    problem.nonlinear = nonlinear
    problem.progress = Progress.if_wanted(progress, options.max_calls, options.max_seconds)
    watch = callback and going_on(callback)
    with running(problem):
        x, summary = _core.minimize(
            problem, start, options, problem.progress.before(watch) if problem.progress else watch
        )
    said = summary.warnings + warnings_of(problem)
    for text in said:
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
    result.warnings = said
    if options.mean_at_most:
        result.means = np.array([mean.mean for mean in summary.means])
        result.mean_errors = np.array([mean.error for mean in summary.means])
        result.multipliers = np.array([mean.multiplier for mean in summary.means])
    if options.standard_errors:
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
    mean_at_most: ArrayLike | None = None,
    workers: Any = 1,
) -> OptimizeResult:
    """The `risk` at x, its `risk_error`, and a 95% interval from `low` to `high`.

    The arguments are those of `minimize`. Drawn samples are ones that it never sees. With
    `mean_at_most`, the result also has the outputs' `means` and `mean_errors`.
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
    outputs = 0 if mean_at_most is None else len(point(mean_at_most, "mean_at_most"))
    problem = problem_of(fun, args, source, jac, vectorized, workers, outputs)
    with running(problem):
        found = _core.estimate(problem, point(x), options)
    for text in warnings_of(problem):
        warnings.warn(text, stacklevel=2)
    names = ("risk", "risk_error", "low", "high", "samples", "failed_calls")
    result = OptimizeResult({name: getattr(found, name) for name in names})
    if outputs:
        responses = np.concatenate(problem.responses)
        seen = responses[np.isfinite(responses).all(axis=1), 1:]
        result.means = seen.mean(axis=0)
        result.mean_errors = seen.std(axis=0, ddof=1) / np.sqrt(len(seen))
    return result

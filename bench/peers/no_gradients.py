"""Data profiles on noisy functions: the share of runs that leave so little of the start's gap."""

import argparse
import contextlib
import itertools
import multiprocessing
import time
import warnings
from collections.abc import Callable
from typing import Any

import cma
import numpy as np
import pybobyqa
import riskmin
from noisy_functions import Case, Function, bbob_cases, cutest_cases, function_of
from scipy.optimize import minimize

LEVELS = (1e-1, 1e-2, 1e-3, 1e-5)
FROZEN_SAMPLES = 10
POPULATIONS = 3  # Times CMA-ES's usual one, which suits noise better.
FAILED = 1e100  # The peers get this in place of a value that is not finite.


class Calls:
    """Counts a solver's calls of one function, and the seconds that they take."""

    def __init__(self, function: Function, budget: int, seed: int) -> None:
        self.function, self.budget, self.seed = function, budget, seed
        self.made, self.seconds = 0, 0.0
        self.own = np.random.default_rng(seed)

    def __call__(self, x: Any, rng: np.random.Generator) -> float:
        start = time.perf_counter()
        value = self.function(np.asarray(x), rng)
        self.made += 1
        self.seconds += time.perf_counter() - start
        return value

    def independent(self, x: Any) -> float:
        return min(FAILED, self(x, self.own))


def riskmin_common(f: Calls) -> Any:
    bounds = f.function.bounds
    return riskmin.minimize(f, f.function.start, bounds=bounds, max_calls=f.budget, seed=f.seed).x


def riskmin_independent(f: Calls) -> Any:
    start, bounds = f.function.start, f.function.bounds
    return riskmin.minimize(
        lambda x, _: f(x, f.own), start, bounds=bounds, max_calls=f.budget, seed=f.seed
    ).x


def frozen_lbfgs(f: Calls) -> Any:
    """On the mean of replications that never change. The answer is its lowest point."""
    seen: list[tuple[float, Any]] = [(np.inf, f.function.start)]

    def mean(x: Any) -> float:
        if f.made + FROZEN_SAMPLES > f.budget:
            raise TimeoutError
        values = [f(x, np.random.default_rng([f.seed, k])) for k in range(FROZEN_SAMPLES)]
        seen.append((min(FAILED, float(np.mean(values))), x.copy()))
        return seen[-1][0]

    with contextlib.suppress(TimeoutError):
        minimize(mean, f.function.start, method="L-BFGS-B", bounds=f.function.bounds, tol=0)
    return min(seen, key=lambda pair: pair[0])[1]


def cma_es(f: Calls) -> Any:
    start, bounds = f.function.start, f.function.bounds
    size = POPULATIONS * (4 + int(3 * np.log(len(start))))
    options: dict[str, Any] = {"popsize": size, "seed": f.seed, "verbose": -9}
    options |= {"bounds": list(bounds[0])} if bounds else {"CMA_stds": np.maximum(1, abs(start))}
    search = cma.CMAEvolutionStrategy(start, 2 if bounds else 0.5, options)
    while f.made + size <= f.budget:
        points = search.ask()
        search.tell(points, [f.independent(x) for x in points])
    return search.result.xfavorite


def bobyqa(f: Calls) -> Any:
    start = f.function.start
    with contextlib.suppress(np.linalg.LinAlgError):
        found = pybobyqa.solve(f.independent, start, maxfun=f.budget, objfun_has_noise=True).x
        return start if found is None else found
    return start


def nelder_mead(f: Calls) -> Any:
    options = {"maxfev": f.budget, "maxiter": f.budget, "xatol": 0, "fatol": 0}
    return minimize(f.independent, f.function.start, method="Nelder-Mead", options=options).x


SOLVERS: dict[str, Callable[[Calls], Any]] = {
    "riskmin, common numbers": riskmin_common,
    "frozen L-BFGS-B": frozen_lbfgs,
    "riskmin, independent noise": riskmin_independent,
    "CMA-ES": cma_es,
    "Py-BOBYQA": bobyqa,
    "Nelder-Mead": nelder_mead,
}
# Its own time grows too fast with the variables for the larger functions.
ONLY_ON_CUTEST = ("Py-BOBYQA", "Nelder-Mead")


def run(solver: str, case: Case, budget: int) -> tuple[float, float]:
    """The share of the gap that is left, and the solver's own seconds a call."""
    warnings.simplefilter("ignore")
    function = function_of(case)
    calls = Calls(function, budget * (len(function.start) + 1), case.instance)
    start = time.perf_counter()
    x = np.asarray(SOLVERS[solver](calls))
    own = (time.perf_counter() - start - calls.seconds) / calls.made
    return function.gap(x) / function.gap(function.start), own


def profile(left: Any) -> str:
    return " ".join(f"{np.mean(left <= level):.2f}" for level in LEVELS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", nargs="+", default=["BBOB", "CUTEst"], choices=["BBOB", "CUTEst"])
    parser.add_argument("--budgets", nargs="+", type=int, default=[50, 500], help="times d + 1")
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the solvers' names")
    options = parser.parse_args()
    heads = "Set", "Calls / (d + 1)", "Solver", "All", "Held out", "Worse than the start"
    print("|", " | ".join(heads), "| Own µs a call, at most |\n" + "|---" * 7 + "|")
    with multiprocessing.Pool() as pool:
        for name, budget, solver in itertools.product(options.sets, options.budgets, SOLVERS):
            wanted = any(part in solver for part in options.only)
            if not wanted or (name == "BBOB" and solver in ONLY_ON_CUTEST):
                continue
            cases = bbob_cases() if name == "BBOB" else cutest_cases()
            left, own = np.array(pool.starmap(run, [(solver, c, budget) for c in cases], 1)).T
            held_out = left[[not case.tuned for case in cases]]
            sizes = np.array([case.size for case in cases])
            slowest = max(np.median(own[sizes == size]) for size in set(sizes))
            cells = profile(left), profile(held_out), np.sum(~(left <= 1)), f"{1e6 * slowest:.0f}"
            print("|", " | ".join(map(str, (name, budget, solver, *cells))), "|", flush=True)


if __name__ == "__main__":
    main()

"""Test functions with noise, for solvers without gradients: BBOB's unimodal ones, and CUTEst's."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import ioh
import numpy as np
from optiprofiler.problem_libs.s2mpj import s2mpj_load
from scipy.optimize import minimize

NOISE = 0.1
BBOB_BOUND = 5
# The constants of the loops were chosen with these functions in view, on other instances.
TUNED_BBOB = (1, 2, 6, 7, 8, 10, 12, 13, 14)
HELD_OUT_BBOB = (9, 11)
# And with these, or other forms of them, in view. The rest were first run for the table.
TUNED_CUTEST = "BEALE BOX3 BROWNBS CUBE HELIX JENSMP POWELLSG ROSENBR TRIDIA"
HELD_OUT_CUTEST = """CLUSTERLS DANIWOODLS DENSCHNB DENSCHNC DENSCHND DENSCHNF EIGENALS EIGENBLS
EXPFIT HATFLDFLS HIMMELBB HIMMELBCLS HIMMELBF HIMMELBG POWER QING S308 SINEVAL SISSER TOINTGSS
WAYSEA1"""


@dataclass(frozen=True)
class Case:
    family: str  # "bbob", or the kind of noise on a CUTEst problem: "absolute" or "relative".
    name: str
    tuned: bool
    size: int = 0
    instance: int = 1


@dataclass
class Function:
    gap: Callable[[Any], float]  # The noiseless value, less the least.
    start: Any
    bounds: list[tuple[float, float]] | None
    relative: bool
    absolute: bool

    def __call__(self, x: Any, rng: np.random.Generator) -> float:
        """The absolute noise has a tilt, which common random numbers do not cancel."""
        z = rng.standard_normal(len(x) + 2)
        units = 1 if self.bounds else np.maximum(1, np.abs(self.start))
        tilted = z[1] + z[2:] @ (x / units) / np.sqrt(len(x))
        noise = NOISE * self.absolute * tilted
        return float(self.gap(x) * (1 + NOISE * self.relative * z[0]) + noise)


def bbob_cases() -> list[Case]:
    numbers = itertools.product(sorted(TUNED_BBOB + HELD_OUT_BBOB), (2, 5, 10, 20), (1, 2))
    return [Case("bbob", str(f), f in TUNED_BBOB, size, instance) for f, size, instance in numbers]


def cutest_cases() -> list[Case]:
    tuned = TUNED_CUTEST.split()
    pairs = itertools.product(("absolute", "relative"), tuned + HELD_OUT_CUTEST.split())
    return [Case(family, name, name in tuned) for family, name in pairs]


@cache
def cutest_problem(name: str) -> tuple[Any, float]:
    """With the value at the minimizer that BFGS reaches from its start, given exact gradients."""
    problem = s2mpj_load(name)
    return problem, minimize(problem.fun, problem.x0, jac=problem.grad, tol=1e-14).fun


def function_of(case: Case) -> Function:
    if case.family == "bbob":
        exact = ioh.get_problem(int(case.name), case.instance, case.size)
        least, bounds = exact.optimum.y, [(-1.0 * BBOB_BOUND, 1.0 * BBOB_BOUND)] * case.size
        return Function(lambda x: exact(x) - least, np.zeros(case.size), bounds, True, True)
    problem, least = cutest_problem(case.name)
    relative = case.family == "relative"
    return Function(lambda x: problem.fun(x) - least, problem.x0, None, relative, not relative)

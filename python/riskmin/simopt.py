"""riskmin as a solver for SimOpt. It needs `pip install simoptlib`."""

import contextlib
import copy
import inspect
from typing import Any, ClassVar

import numpy as np

try:
    from simopt.base import (
        ConstraintType,
        ObjectiveType,
        Solution,
        Solver,
        SolverConfig,
        VariableType,
    )
except ImportError as error:
    raise ImportError("riskmin.simopt needs SimOpt: pip install simoptlib") from error

from ._minimize import minimize
from ._samples import Floats, Ids, Source

__all__ = ["Riskmin"]

# SimOpt's development version passes `solve` a context, and makes solutions without their problem.
# Its harness would fail with a TypeError that does not say why, possibly in another process.
if (
    list(inspect.signature(Solver.solve).parameters) != ["self", "problem"]
    or "problem" not in inspect.signature(Solution).parameters
):
    raise ImportError(
        "this SimOpt has another interface for solvers than riskmin.simopt knows: "
        "pip install simoptlib==1.2.4"
    )


class Replications(Source):
    """Each new sample number gets the next subsubstream of the macroreplication's streams."""

    def __init__(self, streams: list[Any], common: bool) -> None:
        self.streams = copy.deepcopy(streams)
        self.common = common
        self.known: dict[int, list[Any]] = {}

    def take(self, ids: Ids) -> Any:
        for number in ids.tolist():
            if number not in self.known or not self.common:
                self.known[number] = copy.deepcopy(self.streams)
                for stream in self.streams:
                    stream.advance_subsubstream()
            yield self.known[number]


def linear_constraint(problem: Any) -> dict[str, Any]:
    """SimOpt only says whether a point is feasible, so its two linear ones are known here."""
    if problem.constraint_type != ConstraintType.DETERMINISTIC:
        return {}
    if "installation_budget" in problem.factors:
        factors = problem.factors
        return {"budget": factors["installation_budget"], "costs": factors["installation_costs"]}
    if problem.class_name_abbr == "NETWORK-1":
        return {"budget": 1, "spend_all": True}
    return {}


class Riskmin(Solver):
    """Use it as `ProblemSolver(solver=Riskmin(), problem_name="SAN-1")`."""

    name: str = "RISKMIN"
    config_class: ClassVar[type[SolverConfig]] = SolverConfig
    class_name_abbr: ClassVar[str] = "RISKMIN"
    class_name: ClassVar[str] = "riskmin"
    objective_type: ClassVar[ObjectiveType] = ObjectiveType.SINGLE
    constraint_type: ClassVar[ConstraintType] = ConstraintType.DETERMINISTIC
    variable_type: ClassVar[VariableType] = VariableType.CONTINUOUS
    gradient_needed: ClassVar[bool] = False

    def solve(self, problem: Any) -> None:
        linear = linear_constraint(problem)
        hidden = problem.constraint_type == ConstraintType.DETERMINISTIC and not linear

        def recommend(x: Any) -> None:
            # A point on the budget may be over it by a rounding error.
            for shrink in (1, 1 - 1e-12):
                point = tuple((shrink * np.asarray(x, dtype=float)).tolist())
                if problem.check_deterministic_constraints(point):
                    self.recommended_solns.append(Solution(point, problem))
                    self.intermediate_budgets.append(self.budget.used)
                    return

        def replicate(x: Floats, streams: list[Any]) -> Any:
            self.budget.request(1)
            solution = Solution(tuple(x.tolist()), problem)
            value, gradient = np.nan, np.zeros(len(x))
            if not hidden or problem.check_deterministic_constraints(solution.x):
                solution.attach_rngs(streams, copy=True)
                # Some models divide by a variable that their bounds allow to be 0.
                with contextlib.suppress(ZeroDivisionError):
                    problem.simulate(solution, 1)
                    value, gradient = solution.objectives[0, 0], solution.objectives_gradients[0, 0]
            return (value, gradient) if problem.gradient_available else value

        start = problem.factors["initial_solution"]
        self.recommended_solns.append(Solution(tuple(start), problem))
        self.intermediate_budgets.append(0)
        if self.budget.total < 2:
            return
        result = minimize(
            replicate,
            start,
            jac=problem.gradient_available,
            bounds=zip(problem.lower_bounds, problem.upper_bounds, strict=True),
            samples=Replications(self.solution_progenitor_rngs, self.config.crn_across_solns),
            maximize=problem.minmax[0] > 0,
            max_calls=self.budget.total,
            callback=recommend,
            **linear,
        )
        recommend(result.x)

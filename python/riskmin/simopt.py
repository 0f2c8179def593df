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
from ._samples import Floats, Ids, Infeasible, Source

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


def declared_integrality(problem: Any) -> list[bool]:
    """A mixed problem tells only through the types of its model's factors."""
    if problem.variable_type != VariableType.MIXED:
        return [problem.variable_type == VariableType.DISCRETE] * int(problem.dim)
    whole = [False] * int(problem.dim)
    for name, places in problem.vector_to_factor_dict(tuple(range(problem.dim))).items():
        for place in np.ravel(places):
            whole[place] = problem.model.specifications[name]["datatype"] is int
    return whole


def responses_of(solution: Any, problem: Any) -> Any:
    """In the form that `minimize` takes. SimOpt's constraints are means that are at most 0."""
    responses = [solution.objectives[0, 0]]
    if problem.gradient_available:
        responses.append(solution.objectives_gradients[0, 0])
    if problem.n_stochastic_constraints:
        responses.append(solution.stoch_constraints[0])
        # A problem may declare gradients, and have only its objective's.
        with contextlib.suppress(ValueError):
            gradients = solution.stoch_constraints_gradients[0]
            if problem.gradient_available and gradients.size == responses[-1].size * problem.dim:
                responses.append(gradients)
    return tuple(responses) if len(responses) > 1 else responses[0]


class Riskmin(Solver):
    """Use it as `ProblemSolver(solver=Riskmin(), problem_name="SAN-1")`.

    SimOpt only says whether a point meets a problem's deterministic constraints. Pass them as
    `constraints`, in the form that `riskmin.minimize` takes, and the solver can follow them.
    `integrality` overrides what the problem declares.
    """

    name: str = "RISKMIN"
    config_class: ClassVar[type[SolverConfig]] = SolverConfig
    class_name_abbr: ClassVar[str] = "RISKMIN"
    class_name: ClassVar[str] = "riskmin"
    objective_type: ClassVar[ObjectiveType] = ObjectiveType.SINGLE
    constraint_type: ClassVar[ConstraintType] = ConstraintType.STOCHASTIC
    variable_type: ClassVar[VariableType] = VariableType.MIXED
    gradient_needed: ClassVar[bool] = False
    # For a solver that release 0.1 has pickled.
    constraints: Any = None
    integrality: Any = None

    def __init__(
        self, *args: Any, constraints: Any = None, integrality: Any = None, **named: Any
    ) -> None:
        super().__init__(*args, **named)
        self.constraints, self.integrality = constraints, integrality

    def solve(self, problem: Any) -> None:
        given = self.constraints is not None
        known = {"constraints": self.constraints} if given else linear_constraint(problem)
        integrality = (
            declared_integrality(problem) if self.integrality is None else self.integrality
        )
        whole = np.broadcast_to(integrality, problem.dim).astype(bool).tolist()
        # Differences may step off a known constraint, which a continuous model takes in its stride.
        asks = problem.constraint_type == ConstraintType.DETERMINISTIC and (any(whole) or not known)

        def solution_at(x: Any) -> Any:
            entries = zip(x, whole, strict=True)
            return Solution(tuple(round(v) if kind else float(v) for v, kind in entries), problem)

        def recommend(x: Floats) -> None:
            # A point on the budget may be over it by a rounding error.
            for shrink in (1, 1 - 1e-12):
                solution = solution_at(shrink * x)
                if problem.check_deterministic_constraints(solution.x):
                    self.recommended_solns.append(solution)
                    self.intermediate_budgets.append(self.budget.used)
                    return

        def replicate(x: Floats, streams: list[Any]) -> Any:
            self.budget.request(1)
            solution = solution_at(x)
            if asks and not problem.check_deterministic_constraints(solution.x):
                raise Infeasible
            solution.attach_rngs(streams, copy=True)
            try:
                problem.simulate(solution, 1)
            except ZeroDivisionError:  # Some models divide by a variable that may be 0.
                raise Infeasible from None
            return responses_of(solution, problem)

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
            mean_at_most=[0] * problem.n_stochastic_constraints,
            integrality=whole,
            progress=False,
            **known,
        )
        recommend(result.x)

"""riskmin and its peers on SimOpt's problems with stochastic constraints or whole numbers."""

import argparse
import contextlib
import itertools
import multiprocessing
import tempfile
import warnings
from typing import Any

import cma
import numpy as np
from contest import half_width
from scipy.optimize import LinearConstraint

LIMITED = ("CHESS-1", "CONTAM-2", "FACSIZE-1", "SAN-2")
WHOLE = (
    *("AMUSEMENTPARK-1", "CONTAM-1", "DUALSOURCING-1", "EXAMPLE-2"),
    *("HOTEL-1", "IRONORE-1", "RMITD-1", "TABLEALLOCATION-1"),
)
# Not one run ended within five minutes.
TOO_SLOW = {("DASSO", "HOTEL-1")}
# SimOpt's generator has streams for the macroreplications, and these are far from those.
CMA_STREAM, CHECK_STREAM = 500, 1000


def problem_named(name: str) -> Any:
    from simopt.directory import problem_directory

    return problem_directory[name]()


def constraints_of(name: str, problem: Any) -> Any:
    """What SimOpt only tells as a yes or no."""
    factors = problem.model.factors
    if name == "AMUSEMENTPARK-1":
        return LinearConstraint(np.ones(problem.dim), ub=factors["park_capacity"])
    if name == "TABLEALLOCATION-1":
        return LinearConstraint(factors["table_cap"], ub=factors["capacity"])
    if name == "RMITD-1":
        return LinearConstraint(np.diff(np.eye(problem.dim), axis=0), ub=0)
    return None


def simulated(problem: Any, x: Any, stream: int, first: int, count: int) -> Any:
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.base import Solution

    solution = Solution(tuple(x), problem)
    streams = [MRG32k3a(s_ss_sss_index=[stream, k, first]) for k in range(problem.model.n_rngs)]
    solution.attach_rngs(streams, copy=False)
    problem.simulate(solution, count)
    return solution


def cma_answer(name: str, run: int) -> Any:
    """Each generation has common numbers. A point that breaks a constraint ranks last."""
    from riskmin.simopt import declared_integrality

    problem = problem_named(name)
    start = np.array(problem.factors["initial_solution"], dtype=float)
    low, high = np.array(problem.lower_bounds), np.array(problem.upper_bounds)
    whole = declared_integrality(problem)
    deviations = np.where(np.isfinite(high - low), (high - low) / 4, np.maximum(1, start / 3))
    options = {"bounds": [low, high], "CMA_stds": deviations, "seed": run + 1, "verbose": -9}
    search = cma.CMAEvolutionStrategy(
        start, 1, options | {"integer_variables": np.flatnonzero(whole).tolist()}
    )
    each = max(1, problem.factors["budget"] // (50 * search.popsize))

    def on_grid(x: Any) -> tuple[Any, ...]:
        return tuple(
            round(v) if kind else v for v, kind in zip(np.clip(x, low, high), whole, strict=True)
        )

    def rank(x: Any, generation: int) -> tuple[float, float]:
        if not problem.check_deterministic_constraints(x):
            return np.inf, float(np.abs(np.subtract(x, answer)).sum())
        found = simulated(problem, x, CMA_STREAM + run, generation * each, each)
        over = (
            np.maximum(0, found.stoch_constraints_mean).sum()
            if problem.n_stochastic_constraints
            else 0
        )
        return float(over), -problem.minmax[0] * float(found.objectives_mean[0])

    answer = on_grid(start)
    for generation in range(problem.factors["budget"] // (each * search.popsize)):
        points = search.ask()
        ranks = [rank(on_grid(x), generation) for x in points]
        search.tell(points, [float(sorted(ranks).index(one)) for one in ranks])
        for x in (points[ranks.index(min(ranks))], search.result.xfavorite):
            answer = on_grid(x) if problem.check_deterministic_constraints(on_grid(x)) else answer
    return answer


def answers(name: str, solver: str, runs: int, pool: Any) -> list[Any]:
    """No answers, if the solver does not take the problem."""
    from riskmin.simopt import Riskmin
    from simopt.experiment_base import ProblemSolver

    problem = problem_named(name)
    if solver == "start":
        return [problem.factors["initial_solution"]]
    if solver == "CMA-ES":
        return list(pool.starmap(cma_answer, [(name, run) for run in range(runs)], 1))
    chosen: dict[str, Any] = {"solver_name": solver}
    if solver == "riskmin":
        chosen = {"solver": Riskmin(constraints=constraints_of(name, problem))}
    experiment = ProblemSolver(problem_name=name, create_pickle=False, **chosen)
    if experiment.check_compatibility() or (solver, name) in TOO_SLOW:
        return []
    try:
        experiment.run(runs)
    except TypeError:
        # DASSO fails on an infinite bound.
        if solver != "DASSO":
            raise
        return []
    return [xs[-1] for xs in experiment.all_recommended_xs]


def judge(name: str, x: Any) -> tuple[float, bool]:
    """The mean objective, and whether the constraints hold, on replications that no solver saw."""
    problem = problem_named(name)
    count = min(200, problem.factors["budget"] // 5)
    if problem.n_stochastic_constraints:
        count = 1000 if name == "CHESS-1" else 4 * problem.factors["budget"]
    found = simulated(problem, x, CHECK_STREAM, 0, count)
    means = found.stoch_constraints_mean if problem.n_stochastic_constraints else 0
    return float(found.objectives_mean[0]), bool(np.all(means <= 0))


def print_row(name: str, solvers: list[str], runs: int, pool: Any) -> None:
    problem = problem_named(name)
    cells = [f"{name} {'↑' if problem.minmax[0] > 0 else '↓'}"]
    for solver in ("start", *solvers):
        xs = [tuple(x) for x in answers(name, solver, runs, pool)]
        distinct = list(set(xs))
        verdicts = dict(
            zip(
                distinct, pool.starmap(judge, zip(itertools.repeat(name), distinct), 1), strict=True
            )
        )
        values = np.array([verdicts[x][0] for x in xs if verdicts[x][1] or solver == "start"])
        text = f"{values.mean():.5g}" if len(values) > 0 else ""
        text += f" ± {half_width(values):.2g}" if len(values) > 1 else ""
        if problem.n_stochastic_constraints and xs and solver != "start":
            text += f" ({len(values)} of {runs})"
        cells.append(text.strip())
    print("|", " | ".join(cells), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--macroreplications", type=int, default=10)
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the problems' names")
    parser.add_argument(
        "--solvers", nargs="+", default=["riskmin", "FCSA", "DASSO", "RNDSRCH", "CMA-ES"]
    )
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    # SimOpt writes to the folder that it is imported in.
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        multiprocessing.Pool() as pool,
    ):
        for names, peers in ((LIMITED, ["FCSA"]), (WHOLE, ["DASSO", "RNDSRCH", "CMA-ES"])):
            solvers = [solver for solver in ("riskmin", *peers) if solver in options.solvers]
            print(
                "| Problem | Start |",
                " | ".join(solvers),
                "|\n" + "|---" * (2 + len(solvers)) + "|",
            )
            for name in names:
                if any(part in name for part in options.only):
                    print_row(name, solvers, options.macroreplications, pool)


if __name__ == "__main__":
    main()

"""riskmin beside SimOpt's solvers, on its continuous problems without stochastic constraints."""

import argparse
import contextlib
import json
import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

os.environ.setdefault("MRG32K3A_BACKEND", "rust")  # The same numbers, sooner.

PEERS = ("ASTRODF", "ALOE", "ADAM", "STRONG", "SPSA", "NELDMD")
# None of those takes a constraint beyond bounds, so there SimOpt's random search stands in.
STAND_IN = "RNDSRCH"


def write_missing_data() -> None:
    """ERM-EXAMPLE-1 reads a file that simoptlib does not ship. These are points near a line."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=10_000)
    Path("workshop").mkdir()
    np.save("workshop/erm_data.npy", np.column_stack([x, 1 + 2 * x + rng.normal(size=x.size)]))


def final_values(problem: str, solver: str, options: argparse.Namespace) -> list[float]:
    """Each macroreplication's answer, post-replicated. "start" stays where it begins."""
    from simopt.experiment_base import ProblemSolver

    chosen: dict[str, Any] = {"solver_name": STAND_IN if solver == "start" else solver}
    if solver == "riskmin":
        from riskmin.simopt import Riskmin

        chosen = {"solver": Riskmin()}
    budget = {"budget": 1} if solver == "start" else {}
    experiment = ProblemSolver(
        problem_name=problem, problem_fixed_factors=budget, create_pickle=False, **chosen
    )
    if experiment.check_compatibility():
        return []
    experiment.run(options.macroreplications)
    # Only the answers are compared, so the points on the way need no post-replications.
    experiment.all_recommended_xs = [xs[-1:] for xs in experiment.all_recommended_xs]
    experiment.all_intermediate_budgets = [b[-1:] for b in experiment.all_intermediate_budgets]
    experiment.post_replicate(options.post_replications)
    return [float(values[-1]) for values in experiment.all_est_objectives]


def kept_values(problem: str, solver: str, options: argparse.Namespace) -> Any:
    name = f"{problem}-{solver}-{options.macroreplications}-{options.post_replications}.json"
    path = (options.keep or Path()) / name
    if not path.exists():
        path.write_text(json.dumps(final_values(problem, solver, options)))
    return np.array(json.loads(path.read_text()))


def half_width(values: Any) -> float:
    return float(stats.t.ppf(0.975, len(values) - 1) * stats.sem(values))


def print_row(name: str, sign: int, values: dict[str, Any]) -> None:
    start = values.pop("start")
    ran = {solver: found for solver, found in values.items() if len(found) > 0}
    best = max(ran, key=lambda solver: sign * ran[solver].mean())
    cells = [f"{name} {'↑' if sign > 0 else '↓'}", f"{start.mean():.4g}"]
    for solver, found in values.items():
        text = f"{found.mean():.4g} ± {half_width(found):.2g}" if solver in ran else ""
        cells.append(f"**{text}**" if solver == best else text)
    if "riskmin" in ran:
        behind = sign * (ran[best].mean() - ran["riskmin"].mean())
        within = "within" if behind <= half_width(ran[best]) else "behind"
        cells.append("best" if behind == 0 else within)
        cells.append(str(np.sum(sign * (ran["riskmin"] - start) < 0)))
    print("|", " | ".join(cells), "|", flush=True)


def print_table(options: argparse.Namespace) -> None:
    from simopt.directory import problem_directory

    solvers = [*options.solvers, STAND_IN]
    header = ["Problem", "Start", *solvers, "riskmin is", "Runs worse than the start"]
    print("|", " | ".join(header), "|\n" + "|---" * len(header) + "|")
    for name, problem in problem_directory.items():
        kind = problem.constraint_type.name
        if problem.variable_type.name != "CONTINUOUS" or kind == "STOCHASTIC":
            continue
        if not any(part in name for part in options.only):
            continue
        values: dict[str, Any] = {
            solver: kept_values(name, solver, options)
            if solver != STAND_IN or kind == "DETERMINISTIC"
            else []
            for solver in ("start", *solvers)
        }
        print_row(name, problem.minmax[0], values)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--macroreplications", type=int, default=10)
    parser.add_argument("--post-replications", type=int, default=200)
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the problems' names")
    parser.add_argument("--solvers", nargs="+", default=["riskmin", *PEERS])
    parser.add_argument(
        "--keep", type=os.path.abspath, help="a folder of results to go on from and to add to"
    )
    options = parser.parse_args()
    if options.keep:
        options.keep = Path(options.keep)
        options.keep.mkdir(exist_ok=True)
    # SimOpt writes to the folder that it is imported in.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_missing_data()
        print_table(options)


if __name__ == "__main__":
    main()

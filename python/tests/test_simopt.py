import importlib
import sys
from pathlib import Path

import numpy as np
import pytest


def run(name, folder, monkeypatch, budget):
    monkeypatch.chdir(folder)  # SimOpt writes to the folder that it is imported in.
    from riskmin.simopt import Riskmin
    from simopt.experiment_base import ProblemSolver

    experiment = ProblemSolver(
        solver=Riskmin(),
        problem_name=name,
        problem_fixed_factors={"budget": budget},
        create_pickle=False,
    )
    assert experiment.check_compatibility() == ""
    calls = []
    kind = type(experiment.problem)
    replicate = kind.replicate
    monkeypatch.setattr(kind, "replicate", lambda self, x: calls.append(x) or replicate(self, x))
    experiment.run(2, n_jobs=1)
    assert budget < len(calls) <= 2 * budget
    return experiment


def test_the_newsvendor_finds_its_quantile_with_simopts_streams(tmp_path, monkeypatch):
    experiment = run("CNTNEWS-1", tmp_path, monkeypatch, 1000)
    first, second = (xs[-1][0] for xs in experiment.all_recommended_xs)
    assert first != second
    # Half of Burr(2, 20) lies below this. A median of 500 draws has a standard error of 0.006.
    assert [first, second] == pytest.approx([np.sqrt(2 ** (1 / 20) - 1)] * 2, abs=0.025)


def test_every_iterate_is_within_a_linear_budget_and_is_recommended(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    from riskmin import minimize, simopt

    # The solver leaves out points that SimOpt refuses, so they are watched before that.
    paths = []

    def watched(fun, start, callback, **settings):
        path = [tuple(start)]
        paths.append(path)

        def step(x):
            path.append(tuple(x))
            callback(x)

        return minimize(fun, start, callback=step, **settings)

    monkeypatch.setattr(simopt, "minimize", watched)
    experiment = run("FACSIZE-2", tmp_path, monkeypatch, 1500)
    assert len(paths) == 2
    for path, xs in zip(paths, experiment.all_recommended_xs, strict=True):
        assert np.array(xs[: len(path)]) == pytest.approx(np.array(path), rel=1e-11)
        # A unit costs 1 at each facility, and there are 500 to spend, from 300 at the start.
        assert np.min(path) >= 0
        assert np.sum(path, axis=1).max() <= 500 * (1 + 1e-12)
        # More capacity never does harm, so the best point spends it all.
        assert sum(xs[-1]) == pytest.approx(500, rel=0.01)


@pytest.mark.parametrize("changed", ["Solver.solve", "Solution.__init__"])
def test_another_solver_interface_is_refused_on_import(
    changed: str, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.chdir(tmp_path)
    newer = {
        "Solver.solve": lambda self, problem, ctx: None,
        "Solution.__init__": lambda self, x: None,
    }
    monkeypatch.setattr(f"simopt.base.{changed}", newer[changed])
    monkeypatch.delitem(sys.modules, "riskmin.simopt", raising=False)
    with pytest.raises(ImportError, match="another interface.*simoptlib==1.2.4"):
        importlib.import_module("riskmin.simopt")


@pytest.mark.filterwarnings("ignore")
def test_every_problem_is_compatible_and_runs_on_its_grid(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    from riskmin.simopt import Riskmin, declared_integrality
    from simopt.directory import problem_directory
    from simopt.experiment_base import ProblemSolver

    assert len(problem_directory) == 25
    # This one reads a file that simoptlib does not ship.
    for name in sorted(set(problem_directory) - {"ERM-EXAMPLE-1"}):
        experiment = ProblemSolver(
            solver=Riskmin(),
            problem_name=name,
            problem_fixed_factors={"budget": 12},
            create_pickle=False,
        )
        assert experiment.check_compatibility() == "", name
        experiment.run(1, n_jobs=1)
        x = np.array(experiment.all_recommended_xs[0][-1])
        whole = x[declared_integrality(experiment.problem)]
        assert (whole == np.round(whole)).all(), name


def test_a_users_constraints_take_the_place_of_the_known_ones(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    from riskmin.simopt import Riskmin
    from scipy.optimize import LinearConstraint
    from simopt.experiment_base import ProblemSolver

    experiment = ProblemSolver(
        solver=Riskmin(constraints=LinearConstraint(np.ones(3), ub=450)),
        problem_name="FACSIZE-2",
        problem_fixed_factors={"budget": 1500},
        create_pickle=False,
    )
    experiment.run(1, n_jobs=1)
    assert sum(experiment.all_recommended_xs[0][-1]) == pytest.approx(450, rel=0.01)

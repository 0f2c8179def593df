import numpy as np
import pytest


def run(name, folder, monkeypatch, budget):
    monkeypatch.chdir(folder)  # SimOpt writes to the folder that it is imported in.
    base = pytest.importorskip("simopt.experiment_base")
    from riskmin.simopt import Riskmin

    experiment = base.ProblemSolver(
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


def test_every_recommendation_is_within_a_linear_budget(tmp_path, monkeypatch):
    experiment = run("FACSIZE-2", tmp_path, monkeypatch, 1500)
    for xs in experiment.all_recommended_xs:
        assert all(map(experiment.problem.check_deterministic_constraints, xs))
        assert sum(xs[-1]) > sum(xs[0])

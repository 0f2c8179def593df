import runpy
import time
from pathlib import Path

import numpy as np
import pytest
import riskmin
from scipy import optimize, sparse, stats

CENTRE = np.array([1.0, 2, 3])


def bowl(x, rng):
    return np.sum((x - rng.normal(CENTRE)) ** 2) / 2


def test_a_service_level_gives_the_quantile_and_its_price():
    def stock(x, rng):
        return x[0], [rng.normal(100, 20) > x[0]]

    result = riskmin.minimize(stock, [50], mean_at_most=[0.1], max_calls=10_000)
    assert result.success
    chance = stats.norm.sf(result.x[0], 100, 20)
    assert 0.075 < chance < 0.105
    assert result.means[0] == pytest.approx(chance, abs=4 * result.mean_errors[0])
    assert result.multipliers[0] == pytest.approx(1 / stats.norm.pdf(result.x[0], 100, 20), rel=0.5)
    check = riskmin.estimate(stock, result.x, mean_at_most=[0.1])
    assert check.mean_errors[0] == pytest.approx(np.sqrt(chance * (1 - chance) / 10_000), rel=0.1)
    assert check.means[0] == pytest.approx(chance, abs=4 * check.mean_errors[0])


@pytest.mark.parametrize("form", ["values", "gradient", "gradients", "vectorized"])
def test_outputs_come_with_the_value_in_every_form(form):
    def fun(x, noise):
        off = x - CENTRE - noise[..., :3]
        value, outputs = np.sum(off**2, axis=-1) / 2, x.sum() + noise[..., 3:]
        if form == "gradients":
            return value, off, outputs, np.ones((1, 3))
        return (value, off, outputs) if form == "gradient" else (value, outputs)

    result = riskmin.minimize(
        fun,
        np.ones(3),
        samples=lambda rng, *size: rng.normal(size=(*size, 4)),
        jac=form.startswith("gradient"),
        vectorized=form == "vectorized",
        mean_at_most=3,
        max_calls=6000,
    )
    assert result.success
    assert result.x == pytest.approx([0, 1, 2], abs=0.25)


@pytest.mark.parametrize(
    "constraints",
    [
        optimize.LinearConstraint([[1, 1, 1], [1, -1, 0]], [-np.inf, 0], [3, 0]),
        [optimize.LinearConstraint(sparse.csr_array([[1, 2, 0]]), ub=2), optimize.Bounds(0, 2)],
        optimize.NonlinearConstraint(lambda x: [x @ x, x[0] * x[2]], [0, 1], [5, np.inf]),
        {"type": "eq", "fun": lambda x, radius: x @ x - radius**2, "args": (2,)},
        [{"type": "ineq", "fun": lambda x: 2 - x[2]}, optimize.LinearConstraint([1, 0, 0], 2)],
    ],
)
def test_constraints_mean_what_they_do_in_scipy(constraints):
    given = constraints if isinstance(constraints, list) else [constraints]
    exact = optimize.minimize(
        lambda x: np.sum((x - CENTRE) ** 2),
        np.ones(3),
        bounds=next((one for one in given if isinstance(one, optimize.Bounds)), None),
        constraints=[one for one in given if not isinstance(one, optimize.Bounds)],
    )
    result = riskmin.minimize(bowl, np.ones(3), constraints=constraints, max_calls=5000)
    assert result.x == pytest.approx(exact.x, abs=0.15)


def test_whole_numbers_under_constraints_match_an_integer_program():
    gains = np.array([5.0, 4, 7, 3])
    room = optimize.LinearConstraint([[3, 2, 5, 1], [1, 2, 1, 3]], ub=[23, 17])
    exact = optimize.milp(-gains, constraints=room, integrality=1, bounds=(0, 6))

    def profit(x, rng):
        assert (x == np.round(x)).all()
        return x @ rng.normal(gains, 0.2)

    limits = {"bounds": [(0, 6)] * 4, "constraints": room, "integrality": True}
    result = riskmin.minimize(profit, np.ones(4), maximize=True, max_calls=4000, **limits)
    assert (room.A @ result.x <= room.ub).all()
    assert result.x @ gains >= -exact.fun - 1


def test_a_time_budget_that_ends_first_still_leaves_calls_to_prove_the_limit():
    def fun(x, rng):
        time.sleep(0.002)  # So that the rate of calls hardly depends on the machine.
        return x[0] ** 2, [1 - x[0] + 0.1 * rng.normal()]

    result = riskmin.minimize(fun, [8], mean_at_most=[0], max_calls=1e6, max_seconds=5)
    assert (result.status, result.success) == ("max_seconds", True)
    assert result.x[0] < 2


def test_limits_that_cannot_be_met_are_no_success():
    result = riskmin.minimize(
        lambda x, rng: (x[0], [1 + x[0] ** 2]), [2], mean_at_most=[0], max_calls=300
    )
    assert (result.status, result.success) == ("infeasible", False)


@pytest.mark.parametrize(
    ("fun", "options", "words"),
    [
        (bowl, {"mean_at_most": [1]}, "must return value, outputs"),
        (lambda x, rng: (1, [1, 2]), {"mean_at_most": [1]}, r"outputs of the shape \(2,\)"),
        (lambda x, rng: (1, [1]), {}, "mean_at_most"),
        (bowl, {"integrality": [1, 0]}, "integrality"),
        (bowl, {"integrality": [1, 0, 2]}, "only 0 and 1"),
        (bowl, {"constraints": optimize.LinearConstraint([1, 1], 0)}, "linear constraint"),
        (bowl, {"constraints": lambda x: x}, "constraint 0 must be"),
    ],
)
def test_wrong_shapes_are_named(fun, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        riskmin.minimize(fun, np.ones(3), **options)


def test_the_call_centre_is_staffed_within_its_limits(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = runpy.run_path(Path(__file__).parents[2] / "examples/python/call_centre.py")
    result = example["main"](max_calls=600)
    assert result.success
    limits = example["LIMITS"]
    check = riskmin.estimate(example["day"], result.x, mean_at_most=limits, max_calls=100)
    assert (check.means - 3 * check.mean_errors < limits).all()
    # The offered loads sum to 16 agents, and it began with 45.
    assert 16 < result.x.sum() <= 27


@pytest.mark.parametrize("seed", [0, 4])
def test_new_bounds_on_resuming_keep_the_proof_of_a_point_within_them(seed, tmp_path):
    def day(x, rng):
        return x @ [10, 17], [max(0, rng.uniform(30, 50) - x @ [4, 6])]

    def run(upper, **file):
        options = dict(integrality=True, mean_at_most=[1], max_calls=600, seed=seed)
        return riskmin.minimize(day, [8, 8], bounds=[(0, upper)] * 2, **options, **file)

    first = run(None, checkpoint=tmp_path / "run")
    again = run(15, resume=tmp_path / "run")
    assert first.success and again.success and list(again.x) == list(first.x)
    assert max(run(5, resume=tmp_path / "run").x) <= 5

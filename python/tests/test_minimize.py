import numpy as np
import pytest
import riskmin
from scipy.optimize import Bounds

CENTRE = np.array([1.0, -2.0, 3.0])


def bowl(x, rng):
    residual = x - CENTRE - rng.normal(size=3)
    return residual @ residual / 2, residual


def bowls(x, block):
    return ((x - block) ** 2).sum(axis=1) / 2, x - block


@pytest.mark.parametrize("jac", [True, False])
def test_bounds_budget_and_seed_hold(jac):
    points = []

    def fun(x, rng):
        points.append(x)
        return bowl(x, rng) if jac else bowl(x, rng)[0]

    settings = {"jac": jac, "bounds": [(None, None), (-1, 5), (0, None)], "max_calls": 4e3}
    result = riskmin.minimize(fun, [2, 2, 2], **settings)
    assert result.success and result.status == "max_calls"
    assert result.nfev == len(points) <= 4000
    assert min(x[1] for x in points) >= -1
    # Three standard errors of half the samples that the budget buys, at 7 calls for differences.
    samples = 4000 / 2 / (1 if jac else 7)
    assert result.x == pytest.approx([1, -1, 3], abs=3 / np.sqrt(samples))
    # The loss has a variance of 3/2 + 1 there. The risk is of at least an eighth of all samples.
    assert result.risk_error < np.sqrt(2.5 / (samples / 4))
    assert result.fun == pytest.approx(2, abs=4 * result.risk_error)
    assert np.array_equal(riskmin.minimize(fun, [2, 2, 2], **settings).x, result.x)
    assert not np.array_equal(riskmin.minimize(fun, [2, 2, 2], seed=1, **settings).x, result.x)


def test_common_random_numbers_cancel_additive_noise():
    result = riskmin.minimize(lambda x, rng: (x[0] - 2) ** 2 + 100 * rng.normal(), 1, max_calls=500)
    assert result.x == pytest.approx([2], abs=1e-6)


def test_arrays_are_finite_sums_and_iterators_are_streams_however_they_are_cut():
    samples = np.random.default_rng(0).normal(CENTRE, size=(20_000, 3))
    settings = {"jac": True, "vectorized": True, "memory": 30_000}
    exact = riskmin.minimize(bowls, np.zeros(3), samples=samples, **settings)
    assert exact.status == "converged"
    assert exact.x == pytest.approx(samples.mean(axis=0), abs=1e-6)
    few, many = (
        riskmin.minimize(bowls, np.zeros(3), samples=iter(np.array_split(samples, n)), **settings)
        for n in (3, 2999)
    )
    assert (few.status, few.samples) == ("source_ended", 20_000)
    assert np.array_equal(few.x, many.x)
    assert few.x == pytest.approx(exact.x, abs=1e-4)


def test_blocks_are_drawn_for_a_tail_risk_on_the_simplex():
    sizes = []

    def loss(x, block):
        sizes.append(len(block))
        return block @ x, block

    settings = {"jac": True, "vectorized": True, "cvar": 0.9}
    settings["samples"] = lambda rng, size: rng.normal(size=(size, 2)) * [1, 2]
    result = riskmin.minimize(
        loss, [0.5, 0.5], bounds=Bounds(0, 1), budget=1, spend_all=True, max_calls=1e5, **settings
    )
    assert np.median(sizes) > 32
    # The least variance, 0.8, is at shares of 4 to 1; a normal's worst tenth averages 1.755.
    assert result.x == pytest.approx([0.8, 0.2], abs=0.03)
    found = riskmin.estimate(loss, [0.8, 0.2], **settings)
    # For a standard normal z, max(z - 1.282, 0) / 0.1 has a deviation of 1.926.
    error = 1.926 * np.sqrt(0.8 / 10_000)
    assert found.risk_error == pytest.approx(error, rel=0.1)
    assert found.risk == pytest.approx(1.755 * np.sqrt(0.8), abs=3.5 * error)


def test_callbacks_see_steps_and_can_stop():
    seen = []

    def stop(intermediate_result):
        if intermediate_result.nit == 2:
            raise StopIteration

    result = riskmin.minimize(bowl, np.zeros(3), jac=True, max_calls=300, callback=seen.append)
    assert len(seen) == result.nit and np.array_equal(seen[-1], result.x)
    result = riskmin.minimize(bowl, np.zeros(3), jac=True, callback=stop)
    assert (result.status, result.nit, result.success) == ("stopped", 2, False)


@pytest.mark.parametrize("error", [KeyboardInterrupt(), KeyError("mine")])
def test_exceptions_come_through_as_they_are(error):
    def fail(*_):
        raise error

    for settings in {"fun": fail}, {"callback": fail}, {"samples": map(fail, [0])}:
        with pytest.raises(type(error)) as caught:
            riskmin.minimize(**{"fun": bowl, "x0": np.zeros(3), "jac": True} | settings)
        assert caught.value is error


def test_failed_replications_are_counted_and_never_a_success():
    calls = []

    def never(x, rng):
        calls.append(x)
        raise riskmin.Infeasible

    result = riskmin.minimize(never, [1.0])
    assert (result.success, result.status) == (False, "non_finite")
    assert result.failed_calls == result.calls == len(calls) > 0


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"jac": False}, "pass jac=True"),
        ({"fun": lambda x, rng: 1.0}, "a value and a gradient"),
        ({"fun": lambda x, rng: (1.0, [1.0])}, r"shape \(1,\).*expected \(3,\)"),
        ({"fun": lambda x, rng: None, "jac": False}, "NoneType"),
        ({"bounds": [(0, 1), (0, 1)]}, "lower has 2 entries, but x has 3"),
        ({"bounds": (0, 1)}, "pairs"),
        ({"max_calls": 2.5}, "max_calls must be a whole number"),
        ({"cvar": 2}, "cvar must be between 0 and 1"),
        ({"vectorized": True}, "needs samples"),
    ],
)
def test_mistakes_are_named(settings, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        riskmin.minimize(**{"fun": bowl, "x0": np.zeros(3), "jac": True} | settings)


def test_success_needs_a_step_and_any_tolerance():
    assert not riskmin.minimize(lambda x, rng: bowl(x, rng)[0], np.ones(3), max_calls=4).success
    assert not riskmin.minimize(bowl, np.ones(3), jac=True, max_calls=300, tolerance=1e-9).success


def test_a_draw_may_reuse_its_buffer():
    buffer = np.empty((256, 3))
    settings = {"jac": True, "vectorized": True}
    own = riskmin.minimize(
        bowls, CENTRE, samples=lambda r, n: r.standard_normal((n, 3)), **settings
    )
    reused = riskmin.minimize(
        bowls, CENTRE, samples=lambda r, n: r.standard_normal(out=buffer), **settings
    )
    assert np.array_equal(own.x, reused.x)
    # Three standard errors of half the default budget.
    assert own.x == pytest.approx([0, 0, 0], abs=3 / np.sqrt(10_000 / 2))

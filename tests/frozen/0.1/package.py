"""A user's program for riskmin 0.1. It uses every public name and option, and is never edited."""

import pickle
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import riskmin
from scipy import optimize, sparse

# A finite sum is solved to 1e-6 of what there is to gain, which is below 4 here. With a curvature
# of 0.1 or more that leaves less than this in x.
SOLVED = 0.01
# A thousand numbers spread evenly from 0 to 1, in a mixed order.
GRID = (np.arange(1000) * 377 % 1000 + 0.5) / 1000
# Columns a and b are -1 or 1, and y = 1 + 2 a - b + a b / 2. All four terms are orthogonal, so the
# weights are (2, -1) / (1 + l2), the intercept is 1, and the least mean loss is 1/8.
ROWS = np.arange(1600)
LEVEL = ROWS // 2 % 4
A, B = 1.0 - 2 * (ROWS % 2), 1.0 - 2 * (LEVEL % 2)
X, Y = np.column_stack([A, B]), 1 + 2 * A - B + A * B / 2


def near(found, expected, tolerance=SOLVED):
    assert np.shape(found) == np.shape(expected), (found, expected)
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


def raises(kind, action):
    try:
        action()
    except kind:
        return
    raise AssertionError(f"no {kind.__name__} was raised")


def five_errors(samples):
    """Five standard errors of the mean of this many uniform numbers."""
    return 5 / np.sqrt(12 * samples)


def distances(x, u):
    """Entry j aims at j + u. For a uniform u the minimizer is j + 1/2."""
    gradients = x - np.arange(len(x)) - u[:, None]
    return (gradients**2).sum(axis=1) / 2, gradients


def distance(x, u):
    values, gradients = distances(x, np.array([u]))
    return values[0], gradients[0]


def draw(rng, size=None):
    return rng.random(size)


def in_blocks(fun=distances, x0=(1, 1), samples=draw, **options):
    return riskmin.minimize(fun, x0, jac=True, samples=samples, vectorized=True, **options)


def labelled(*labels):
    """From the four labels for a = 1, and then the four for a = -1."""
    return np.array(labels)[LEVEL + 4 * (ROWS % 2)]


def results():
    result = in_blocks(max_samples=2e4, seed=1, method="pooled", standard_errors=True)
    assert isinstance(result, optimize.OptimizeResult)
    near(result.x, [0.5, 1.5], five_errors(2e4))
    error = five_errors(2e4) / 5
    near(result.standard_errors, [error, error], error / 4)
    near([result.fun, result.risk], [1 / 12] * 2, five_errors(2000))
    assert 0 < result.risk_error < five_errors(2000) and 0 < result.excess_risk < 25 * error**2
    assert result.success and result.status == "max_samples" and result.message
    assert result.nfev == result.calls >= result.samples == 20_000 and result.failed_calls == 0
    assert result.nit == result.iterations > 0 and result.batch_size > 0 and result.seconds >= 0
    assert isinstance(result.warnings, list)
    first, again, other = (in_blocks(max_samples=1000, seed=seed).x.tolist() for seed in (1, 1, 2))
    assert first == again != other


def stopping():
    sure = in_blocks(tolerance=1e-4)
    assert sure.status == "converged" and sure.success
    # A bound at 95% confidence is two standard errors in x, and this allows five.
    near(sure.x, [0.5, 1.5], 2.5 * np.sqrt(1e-4))
    assert in_blocks(max_iterations=2).nit == 2
    assert in_blocks(max_seconds=0.01).status == "max_seconds"
    points = []
    result = in_blocks(max_samples=1000, callback=lambda x: points.append(np.array(x)))
    assert np.shape(points) == (result.nit, 2)

    def enough(intermediate_result):
        row = intermediate_result
        assert len(row.x) == 2 and row.nit == 1 and row.samples >= row.batch_size > 0
        assert row.fun == row.risk > 0 and row.risk_error >= 0 and row.seconds >= 0
        assert isinstance(row.excess_risk, float)
        raise StopIteration

    stopped = in_blocks(max_samples=1000, callback=enough)
    assert stopped.status == "stopped" and stopped.nit == 1
    raises(ValueError, lambda: in_blocks(cvar=2))


def simulators():
    calls = []

    def cost(x, rng, shift):
        assert isinstance(rng, np.random.Generator) and x[0] >= 0
        calls.append(x[0])
        return (x[0] - shift - rng.random()) ** 2 / 2

    result = riskmin.minimize(cost, [1.0], args=(2,), bounds=[(0, None)], max_calls=4000)
    assert result.nfev == len(calls) <= 4000
    # Differences may take fifty calls for what one gradient tells.
    near(result.x, [2.5], five_errors(4000 / 50))

    def fragile(x, u):
        if x[0] < -1:
            raise riskmin.Infeasible
        return distance(x, u)

    result = riskmin.minimize(fun=fragile, x0=[1], jac=True, samples=draw, max_samples=1000)
    near(result.x, [0.5], five_errors(1000))
    failed = riskmin.minimize(fragile, [-1e6], jac=True, samples=draw, max_calls=200)
    assert not failed.success and failed.failed_calls > 0
    raises(ZeroDivisionError, lambda: riskmin.minimize(lambda x, rng: 1 // 0, [1], max_calls=200))


def sources_and_methods():
    near(riskmin.minimize(distance, [1, 1], jac=True, samples=GRID).x, [0.5, 1.5])
    result = in_blocks(samples=iter(np.split(GRID, 10)))
    assert result.status == "source_ended" and result.samples == 1000
    near(result.x, [0.5, 1.5])
    # After twenty half-lives, a millionth of the shift is left.
    shifted = iter([GRID] * 2 + [GRID + 3] * 10)
    near(in_blocks(samples=shifted, half_life=500, memory=4096).x, [3.5, 4.5], five_errors(500))
    for method in "inner-product", "norm":
        near(in_blocks(samples=GRID, method=method, tolerance=1e-3).x, [0.5, 1.5])


def constraints():
    """The answer is the projection of (0.5, 1.5)."""
    near(in_blocks(samples=GRID, bounds=[(0.75, None), (None, 1.25)]).x, [0.75, 1.25])
    near(in_blocks(samples=GRID, bounds=optimize.Bounds(0.75, 1.25)).x, [0.75, 1.25])
    near(in_blocks(samples=GRID, budget=1, costs=[1, 2]).x, [0, 0.5])
    near(in_blocks(samples=GRID, budget=4, spend_all=True).x, [1.5, 2.5])


def risk_measures():
    """A stake x costs x^2 / 2 and wins x u. Each measure's best stake follows from u's law."""

    def loss(x, u, sign=1):
        return sign * (x[0] ** 2 / 2 - x[0] * u), sign * (x[0] - u)[:, None]

    allowed = five_errors(2e4 / 4)
    best = in_blocks(loss, [1], args=(-1,), maximize=True, max_samples=2e4)
    near([best.x[0], best.fun], [0.5, 0.125], allowed)
    near(in_blocks(loss, [1], cvar=0.5, max_samples=2e4).x, [0.25], allowed)
    near(in_blocks(loss, [1], variance_weight=3, max_samples=2e4).x, [1 / 3], allowed)
    blocks = {"jac": True, "samples": draw, "vectorized": True}
    near(riskmin.estimate(loss, [1], variance_weight=3, **blocks).risk, 0.25, allowed)
    worst = riskmin.estimate(loss, [1], args=(-1,), maximize=True, cvar=0.5, **blocks)
    near(worst.risk, -0.25, allowed)

    found = riskmin.estimate(fun=lambda x, rng: x[0] * rng.random(), x=[1], max_calls=2000, seed=3)
    error = five_errors(2000) / 5
    assert found.samples == 2000 and found.failed_calls == 0
    near(found.risk, 0.5, 5 * error)
    near(found.risk_error, error, error / 10)
    near([found.risk - found.low, found.high - found.risk], [1.96 * error] * 2, error / 5)


def regressors():
    settings = {"tolerance": 1e-8, "max_seconds": 1000, "seed": 1, "threads": 1}
    model = riskmin.Regressor("squared", l2=0, standard_errors=True, **settings).fit(X=X, y=Y)
    near(model.coef_, [2, -1])
    near(model.intercept_, 1)
    near(model.standard_errors_, [0.5 / 40] * 2, 0.05 / 40)
    near(model.predict(X=[[2, 1]]), [4])
    near(model.score(X, Y), 5 / 5.25)
    summary = model.summary_
    assert summary["status"] == "converged" and summary["message"] and summary["l2"] == 0
    near(summary["objective"], 1 / 8, 1e-5)
    near([summary[name] for name in ("risk", "risk_error", "excess_risk")], [1 / 8, 0, 0], 0.02)
    assert summary["evaluations"] >= summary["samples"] == 1600 and model.n_features_in_ == 2
    assert summary["iterations"] > 0 and summary["batch_size"] > 0 and summary["seconds"] >= 0
    assert isinstance(summary["warnings"], list) and settings.items() <= model.get_params().items()

    near(riskmin.Regressor().fit(X, Y).summary_["l2"], 1 / 1600, 1e-12)
    for features in X.astype(np.float32), sparse.csr_array(X):
        near(riskmin.Regressor().set_params(l2=1).fit(features, Y).coef_, [1, -0.5])
    lasso = riskmin.Regressor(l2=0, l1=1.5, fit_intercept=False).fit(X, Y)
    near(lasso.coef_, [0.5, 0])
    assert lasso.coef_[1] == lasso.intercept_ == 0
    # A penalty that predicts well cannot move a weight by many of its standard errors.
    near(riskmin.Regressor(l2="auto").fit(X, Y).coef_, [2, -1], 10 * 0.5 / 40)
    # With three times the weight on a = 1, the term a b / 2 adds b / 4.
    near(riskmin.Regressor(l2=0).fit(X, Y, sample_weight=2 + A).coef_, [2, -0.75])
    for own, labels, expected in (
        ({"loss": "poisson"}, (3, 5, 4, 4, 0, 2, 1, 1), [4, 1]),
        ({"loss": "huber", "huber_delta": 0.6}, (1, 1, 1, 9, -1, -1, -1, 7), [1.2, -0.8]),
        ({"loss": "quantile", "quantile": 0.6}, (1, 2, 3, 4, -1, 0, 1, 2), [3, 1]),
    ):
        model = riskmin.Regressor(l2=0, **own).fit(X[:, :1], labelled(*labels))
        near(model.predict([[1], [-1]]), expected)


def classifiers():
    labels = labelled("yes", "yes", "yes", "no", "yes", "no", "no", "no")
    model = riskmin.Classifier(
        l2=0,
        l1=0,
        fit_intercept=True,
        tolerance=1e-8,
        max_seconds=1000,
        standard_errors=True,
        seed=1,
        threads=2,
    ).fit(X=X[:, :1], y=labels, sample_weight=np.ones(1600))
    assert model.classes_.tolist() == ["no", "yes"] and model.summary_["status"] == "converged"
    near(model.coef_, [[np.log(3)]])
    near(model.intercept_, [0])
    error = 1 / np.sqrt(1600 * 0.75 * 0.25)
    near(model.standard_errors_, [[error]], error / 10)
    near(model.decision_function(X=[[1]]), [np.log(3)])
    near(model.predict_proba(X=[[1]]), [[0.25, 0.75]])
    near(model.predict_log_proba(X=[[1]]), np.log([[0.25, 0.75]]))
    assert model.predict(X=[[1], [-1]]).tolist() == ["yes", "no"]
    assert model.score(X[:, :1], labels) == 0.75
    softmax = riskmin.Classifier(l2=0).fit(X[:, :1], labelled(2, 2, 1, 0, 0, 0, 1, 2))
    assert softmax.coef_.shape == (3, 1) and softmax.decision_function([[1]]).shape == (1, 3)
    near(softmax.predict_proba([[1]]), [[0.25, 0.25, 0.5]])


def streams():
    model = riskmin.Regressor(l2=0, memory=16384)
    for rows in np.array_split(ROWS, 7):
        model.partial_fit(X=X[rows], y=Y[rows], sample_weight=2 + A[rows])
        model = pickle.loads(pickle.dumps(model))
    assert model.summary_["samples"] == 1600
    near(model.coef_, [2, -0.75], 0.5 / 40)
    # After sixteen half-lives, next to nothing is left of the first rows.
    labels = labelled(1, 1, 1, 0, 1, 0, 0, 0)
    regressor = riskmin.Regressor(l2=0, half_life=500).partial_fit(X, -Y)
    classifier = riskmin.Classifier(l2=0, half_life=500, memory=1e6)
    classifier.partial_fit(X=X[:, :1], y=1 - labels, classes=[0, 1], sample_weight=np.ones(1600))
    for _ in range(5):
        regressor.partial_fit(X, Y)
        classifier.partial_fit(X[:, :1], labels)
    near(regressor.coef_, [2, -1], 5 * 0.5 / np.sqrt(500))
    near(classifier.coef_, [[np.log(3)]], 5 / np.sqrt(500 * 0.75 * 0.25))


def files():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.json"
        model = riskmin.Regressor(l2=0).fit(pd.DataFrame({"a": A, "b": B}), Y)
        assert model.feature_names_in_.tolist() == ["a", "b"]
        model.save(path)
        loaded = riskmin.load(path=path)
        assert isinstance(loaded, riskmin.Regressor)
        near(loaded.predict(pd.DataFrame({"b": [1.0], "a": [2.0]})), [4])
        classifier = riskmin.Classifier().fit(X[:, :1], labelled(7, 7, 7, 5, 7, 5, 5, 5))
        classifier.save(path=str(path), first_index=0)
        loaded = riskmin.load(str(path))
        assert isinstance(loaded, riskmin.Classifier)
        assert loaded.predict([[1], [-1]]).tolist() == [7, 5]
        path.write_text("not a model")
        raises(riskmin.InputError, lambda: riskmin.load(path))


if __name__ == "__main__":
    assert riskmin.__version__[0].isdigit()
    results()
    stopping()
    simulators()
    sources_and_methods()
    constraints()
    risk_measures()
    regressors()
    classifiers()
    streams()
    files()

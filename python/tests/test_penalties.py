"""The table in docs/python.md of which penalty in scikit-learn gives the same model."""

from typing import Any

import numpy as np
import pytest
from riskmin import Classifier, Regressor
from sklearn import linear_model as peers

ROWS = 300
WEIGHTS = 1.0 + np.arange(ROWS) % 3
N = WEIGHTS.sum()
L1, L2 = 0.02, 0.3
TIGHT: dict[str, Any] = {"tol": 1e-12, "max_iter": 10_000}
NEWTON = TIGHT | {"solver": "newton-cholesky"}


def data(classes: int | None) -> tuple[Any, Any]:
    """Counts, or with `classes` the lowest few of them."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(ROWS, 3))
    counts = rng.poisson(np.exp(X @ [0.6, -0.4, 0.2] + 0.5))
    return X, counts if classes is None else np.minimum(counts, classes - 1)


@pytest.mark.parametrize(
    ("ours", "peer", "classes"),
    [
        (Classifier(l2=L2), peers.LogisticRegression(C=1 / (N * L2), **NEWTON), 2),
        (Classifier(l2=L2), peers.LogisticRegression(C=1 / (N * L2), **NEWTON), 3),
        (Regressor(l2=L2), peers.Ridge(alpha=N * L2), None),
        (
            Regressor(l1=L1, l2=L2),
            peers.ElasticNet(L1 + L2, l1_ratio=L1 / (L1 + L2), **TIGHT),
            None,
        ),
        (Regressor("poisson"), peers.PoissonRegressor(alpha=1 / N, **NEWTON), None),
        (Regressor("poisson", l2=1), peers.PoissonRegressor(**NEWTON), None),
    ],
)
def test_smooth_losses(ours: Any, peer: Any, classes: int | None) -> None:
    X, y = data(classes)
    ours.set_params(tolerance=1e-13).fit(X, y, WEIGHTS)
    peer.fit(X, y, WEIGHTS)
    assert ours.coef_ == pytest.approx(peer.coef_, abs=1e-5)
    assert ours.intercept_ == pytest.approx(peer.intercept_, abs=1e-5)


def test_huber() -> None:
    X, y = data(None)
    ours = Regressor("huber", huber_delta=0.7, l2=L2).fit(X, y)
    peer = peers.SGDRegressor(
        loss="huber",
        epsilon=0.7,
        alpha=L2,
        tol=None,
        max_iter=2000,
        power_t=0.5,
        eta0=0.1,
        random_state=0,
    ).fit(X, y)
    # Stochastic gradient descent comes no closer. Twice the penalty moves a weight by over 0.1.
    assert ours.coef_ == pytest.approx(peer.coef_, abs=5e-3)


def test_quantile() -> None:
    X, y = data(None)
    ours = Regressor("quantile", quantile=0.7, l1=L1, l2=0).fit(X, y, WEIGHTS)
    peer = peers.QuantileRegressor(quantile=0.7, alpha=L1).fit(X, y, WEIGHTS)
    assert ours.coef_ == pytest.approx(peer.coef_, abs=1e-3)

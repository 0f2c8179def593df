import copy
import math
import pickle

import numpy as np
import pandas as pd
import pytest
import riskmin
from sklearn.linear_model import Ridge
from sklearn.metrics import log_loss


def log(rows, seed=0):
    rng = np.random.default_rng(seed)
    user, noise, price = (
        rng.integers(300, size=rows),
        rng.integers(300, size=rows),
        rng.normal(size=rows),
    )
    margins = np.sin(user) + price / 2
    features = [
        {"user": f"u{u}", "noise": f"n{n}", "price": 50 + 10 * p}
        for u, n, p in zip(user, noise, price, strict=True)
    ]
    return features, margins, rng


def taught(model, features, labels):
    for x, y in zip(features, labels, strict=True):
        model.learn_one(x, y)
    return model


def test_a_classifier_is_within_a_percent_of_the_batch_fit():
    features, margins, rng = log(25_000)
    labels = rng.random(len(margins)) < 1 / (1 + np.exp(-margins))
    online = taught(riskmin.OnlineClassifier(), features[:20_000], labels[:20_000])
    matrix = pd.get_dummies(pd.DataFrame(features)).to_numpy(dtype=float)
    batch = riskmin.Classifier(l2="auto").fit(matrix[:20_000], labels[:20_000])
    found = log_loss(
        labels[20_000:], [online.predict_proba_one(x)[True] for x in features[20_000:]]
    )
    assert found < 1.01 * log_loss(labels[20_000:], batch.predict_proba(matrix[20_000:]))
    fields = {field["name"]: field for field in online.summary_["fields"]}
    assert fields["noise"]["l2"] > 10 * fields["user"]["l2"]
    assert online.weights_["price"] == pytest.approx(0.05, abs=0.007)
    assert len(batch.summary_["fields"]) == matrix.shape[1]


def test_a_regressor_on_numbers_is_ridge_regression():
    rng = np.random.default_rng(1)
    matrix = rng.normal(size=(3000, 3)) @ [[1, 1, 0], [0, 0.3, 0], [0, 0, 5]] + 100
    labels = matrix @ [1, -2, 0.1] + rng.normal(size=3000)
    online = taught(riskmin.OnlineRegressor(l2=0.01), [dict(enumerate(x)) for x in matrix], labels)
    exact = Ridge(alpha=0.01 * 3000).fit(matrix, labels)
    assert list(online.weights_.values()) == pytest.approx(exact.coef_, abs=1e-3)
    assert online.predict_one(dict(enumerate(matrix[0]))) == pytest.approx(
        exact.predict(matrix[:1])[0], abs=2e-3
    )


@pytest.mark.parametrize(
    "twin_of", [copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))]
)
def test_a_copy_goes_on_with_the_same_bits(twin_of):
    features, margins, _ = log(1000)
    labels = np.array(["low", "middle", "high"])[np.digitize(margins, [-0.4, 0.4])].tolist()
    model = taught(
        riskmin.OnlineClassifier(["low", "middle", "high"]), features[:400], labels[:400]
    )
    twin = twin_of(model)
    for each in model, twin:
        taught(each, features[400:], labels[400:])
    assert twin.weights_ == model.weights_
    assert twin.predict_proba_one(features[0]) == model.predict_proba_one(features[0])
    assert np.mean([model.predict_one(x) == y for x, y in zip(features, labels, strict=True)]) > 0.8


def test_missing_and_unseen_features_count_for_nothing():
    model = riskmin.OnlineRegressor("poisson")
    assert model.predict_one({"a": "x"}) == 1
    taught(model, [{}, {"a": "x", "b": 2}, {"a": "y", "b": None}], [1, 5, 0])
    assert model.predict_one({"a": "new", "b": math.nan, "c": 3}) == model.predict_one({})
    assert model.predict_one({}) == pytest.approx(math.exp(model.intercept_))


def test_levels_are_told_apart_by_key_and_by_every_character():
    levels = ["", "a", "a\0", "\0a", "é", "e\u0301", "x" * 40, "x" * 41]
    rows = [{key: level} for key in ("a", 1, ("a", 1)) for level in levels]
    model = taught(riskmin.OnlineRegressor(l2=0, fit_intercept=False), rows * 50, [*range(24)] * 50)
    twin = pickle.loads(pickle.dumps(model))
    assert [twin.predict_one(row) for row in rows] == pytest.approx(range(24), abs=0.1)
    assert [*twin.weights_] == [next(iter(row.items())) for row in rows]


def test_bad_input_is_named():
    model = riskmin.OnlineClassifier()
    with pytest.raises(riskmin.InputError, match="'tags' is \\['a'\\]"):
        model.learn_one({"tags": ["a"]}, 1)
    with pytest.raises(riskmin.InputError, match="'price' is inf"):
        model.predict_one({"price": math.inf})
    with pytest.raises(riskmin.InputError, match="'yes' is not among"):
        model.learn_one({}, "yes")
    with pytest.raises(ValueError, match="loss must be"):
        riskmin.OnlineRegressor("logistic")
    assert model.summary_["samples"] == 0

"""The generalized linear models against statsmodels, SciPy and scikit-learn."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import riskmin
import statsmodels.api as sm
from policies import command_fit
from scipy import optimize, sparse, special
from sklearn import linear_model, metrics

ROWS = 20_000
COLUMNS = ["a", "b", "year"]
LOG = sm.families.links.Log()
FIFTIETH = 0.02


def table_for(case):
    """One column lies far from 0, which the intercept's error has to allow for."""
    rng = np.random.default_rng(1)
    X = rng.normal([0, 0, 2000], [1, 30, 2], (ROWS, 3))
    margin = 0.3 + (X - [0, 0, 2000]) @ [0.4, -0.01, 0.05]
    size, trials = rng.uniform(0.1, 3, ROWS), rng.integers(1, 20, ROWS)
    mean = size * np.exp(margin)
    y = {
        "poisson": lambda: rng.poisson(mean),
        "gamma": lambda: rng.gamma(2, 5000 * mean),
        "tweedie": lambda: rng.gamma(rng.poisson(mean) * 2, 500),
        "squared": lambda: margin + np.log(size) + rng.normal(size=ROWS),
        "logistic": lambda: rng.binomial(1, special.expit(margin + np.log(size))),
        "proportions": lambda: rng.binomial(trials, special.expit(margin + np.log(size))) / trials,
    }[case]()
    return pd.DataFrame(X, columns=COLUMNS).assign(size=size, trials=trials, y=y)


FAMILIES = {
    "poisson": sm.families.Poisson(),
    "gamma": sm.families.Gamma(LOG),
    "tweedie": sm.families.Tweedie(LOG, var_power=1.3),
    "squared": sm.families.Gaussian(),
    "logistic": sm.families.Binomial(),
    "proportions": sm.families.Binomial(),
}


def reference(case, table, **weights):
    X, offset = sm.add_constant(table[COLUMNS]), np.log(table["size"])
    model = sm.GLM(table.y, X, FAMILIES[case], offset=offset, **weights)
    start = model.fit(tol=1e-12).params
    return model.fit(start, method="newton", cov_type="HC0")


def fitted(case, table, source, tmp_path, **options):
    options |= {"loss": case.replace("proportions", "logistic"), "exposure": "size", "l2": 0}
    options |= {"tweedie_power": 1.3} if case == "tweedie" else {}
    if "trials" not in options.values():
        table = table.drop(columns="trials")
    if source == "frame":
        return riskmin.fit(table, standard_errors=True, **options).summary_
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    text = table.to_csv(index=False).encode()
    (tmp_path / "rows").write_bytes(text)
    # A file beyond memory keeps its offsets and frequencies on disk.
    data = ["-"] if source == "stream" else [tmp_path / "rows", "--memory=200k"]
    return command_fit(*data, *flags, "--standard-errors", stdin=text)


def agrees(summary, expected):
    found = np.r_[summary["intercept"], summary["weights"]]
    assert np.abs((found - expected.params) / expected.bse).max() < FIFTIETH
    errors = np.r_[summary["intercept_error"], summary["standard_errors"]]
    assert errors == pytest.approx(expected.bse.to_numpy(), rel=2e-3)


@pytest.mark.parametrize("source", ["frame", "file", "stream"])
@pytest.mark.parametrize("case", FAMILIES)
def test_each_loss_with_an_exposure_is_statsmodels(case, source, tmp_path):
    table = table_for(case)
    by_trials = case == "proportions"
    expected = reference(case, table, **{"var_weights": table.trials} if by_trials else {})
    summary = fitted(case, table, source, tmp_path, **{"weight": "trials"} if by_trials else {})
    agrees(summary, expected)
    explained = 1 - expected.deviance / expected.null_deviance
    assert summary["score"]["deviance_explained"] == pytest.approx(explained, abs=1e-5)


@pytest.mark.parametrize("source", ["frame", "file", "stream"])
@pytest.mark.parametrize("case", ["poisson", "logistic"])
def test_a_frequency_is_that_many_rows(case, source, tmp_path):
    table = table_for(case)[:4000]
    # Rows with large labels are rarer, as in a table that was aggregated.
    table = table.assign(trials=np.where(table.y > 0, table.trials // 5, 20 * table.trials))
    repeated = table.loc[table.index.repeat(table.trials)].reset_index(drop=True)
    summary = fitted(case, table, source, tmp_path, frequency="trials")
    agrees(summary, reference(case, repeated))
    long = fitted(case, repeated, "frame", tmp_path)
    assert summary["risk"] == pytest.approx(long["risk"], abs=long["risk_error"] / 10)


@pytest.mark.parametrize("case", ["poisson", "gamma", "tweedie"])
def test_a_stream_beyond_memory_stays_within_its_errors(case, tmp_path):
    table = table_for(case)
    table = table.assign(trials=1 + table.trials % 4)
    expected = reference(case, table.loc[table.index.repeat(table.trials)].reset_index(drop=True))
    options = {"tweedie_power": 1.3} if case == "tweedie" else {}
    options |= dict(loss=case, exposure="size", frequency="trials", l2=0, standard_errors=True)
    model = riskmin.fit(pa.table(table).to_reader(), memory=150_000, **options)
    assert model.summary_["batch_size"] < ROWS / 5 and model.summary_["warnings"] == []
    assert np.abs((model.coef_ - expected.params[1:]) / expected.bse[1:]).max() < 1
    assert model.standard_errors_ == pytest.approx(expected.bse[1:].to_numpy(), rel=0.15)


@pytest.mark.parametrize("loss", ["poisson", "gamma", "tweedie"])
def test_a_wide_stream_learns_with_its_exposure(loss):
    rng = np.random.default_rng(2)
    effects, shops = rng.normal(0, 0.5, 2000), rng.integers(0, 2000, 200_000)
    size = np.exp(rng.uniform(-2, 2, len(shops)))
    mean = 30 * size * np.exp(effects[shops])
    y = rng.poisson(mean) if loss == "poisson" else rng.gamma(2, mean / 2)
    table = pa.table({"shop": shops, "size": size, "y": y})
    options = dict(loss=loss, exposure="size", categorical="shop", l2="auto", memory=1e6)
    model = riskmin.fit(table.to_reader(), **options)
    assert model.summary_["evaluations"] == len(y)
    # A shop has 100 rows with a variation of 0.7, and Tweedie's loss weighs them unevenly.
    assert np.sqrt(np.mean(np.log(model.predict(table) / mean) ** 2)) < 0.1


def test_arrays_and_chunks_take_offsets_and_frequencies():
    table = table_for("poisson")
    X, terms = table[COLUMNS].to_numpy(), {"exposure": table["size"], "frequency": table.trials}
    expected = reference("poisson", table, freq_weights=table.trials)
    whole = riskmin.Regressor("poisson", l2=0).fit(X, table.y, **terms)
    chunked = riskmin.Regressor("poisson", l2=0)
    for rows in np.array_split(np.arange(ROWS), 3):
        own = {name: values[rows] for name, values in terms.items()}
        chunked.partial_fit(sparse.csr_array(X[rows]), table.y[rows], **own)
    for model in whole, chunked:
        predicted = model.predict(X, offset=np.log(table["size"]))
        assert predicted == pytest.approx(expected.fittedvalues.to_numpy(), rel=1e-4)
    with pytest.raises(ValueError, match="exposure, frequency must come with every chunk"):
        chunked.partial_fit(X, table.y)


def classes(count, rows=4000):
    rng = np.random.default_rng(3)
    X = rng.normal(size=(rows, 4))
    scores = X @ rng.normal(size=(4, count)) + rng.gumbel(size=(rows, count)) - 2 * np.arange(count)
    return X, np.array(["x", "y", "z"])[scores.argmax(axis=1)]


@pytest.mark.parametrize("weights", ["balanced", {"y": 7.0, "x": 0.5}])
@pytest.mark.parametrize("count", [2, 3])
def test_class_weights_are_scikit_learns(count, weights):
    X, y = classes(count)
    expected = linear_model.LogisticRegression(class_weight=weights, tol=1e-10).fit(X, y)
    table = pa.table(pd.DataFrame(X, columns=list("abcd")).assign(y=y))
    for model in (
        riskmin.Classifier(class_weight=weights).fit(X, y),
        riskmin.fit(table, class_weight=weights),
        riskmin.fit(table.to_reader(), class_weight=weights),
    ):
        # The standard errors are above 0.04.
        assert model.coef_ == pytest.approx(expected.coef_, abs=0.04 * FIFTIETH)
        accuracy = metrics.accuracy_score(y, model.predict(X))
        assert model.summary_["score"]["accuracy"] == pytest.approx(accuracy)


def test_softmax_has_the_errors_of_each_class():
    X, y = classes(3)
    model = riskmin.Classifier(l2=1e-9, standard_errors=True).fit(X + [0, 0, 0, 1000], y)
    expected = sm.MNLogit(y, sm.add_constant(X + [0, 0, 0, 1000])).fit(cov_type="HC0", disp=0)
    # Ours add up to 0 over the classes, and theirs are 0 for the first.
    centring = np.kron((np.eye(3) - 1 / 3)[:, 1:], np.eye(5))
    errors = np.sqrt(np.diag(centring @ expected.cov_params() @ centring.T)).reshape(3, 5)
    found = np.c_[model.intercept_error_, model.standard_errors_]
    assert found == pytest.approx(errors, rel=0.01)


@pytest.mark.parametrize("l2", [1e-4, 1e-11, 0])
def test_the_levels_of_a_category_have_errors_only_with_a_penalty(l2):
    rng = np.random.default_rng(0)
    level, x = rng.choice(list("abc"), 5000), rng.normal(size=5000)
    table = pd.DataFrame({"x": x, "level": level, "y": rng.poisson(np.exp(0.3 * x))})
    model = riskmin.fit(table, loss="poisson", l2=l2, standard_errors=True)
    # The penalty picks the weights that add up to 0.
    expected = sm.formula.poisson("y ~ x + C(level, Sum)", table).fit(cov_type="HC0", disp=0).bse
    errors = dict(zip(model.feature_names_, model.standard_errors_, strict=True))
    assert errors["x"] == pytest.approx(expected["x"], rel=2e-3)
    if l2 == 0:
        assert np.isnan(errors["level=a"]) and "collinear" in model.summary_["warnings"][0]
    else:
        assert errors["level=a"] == pytest.approx(expected["C(level, Sum)[S.a]"], rel=2e-3)


@pytest.mark.parametrize("width", [30, 700])
@pytest.mark.parametrize("l1", [0, 0.02])
def test_nonnegative_weights_are_those_of_bounded_least_squares(width, l1):
    rng = np.random.default_rng(4)
    X = rng.normal(size=(3000, width)) + rng.normal(size=(3000, 1))
    y = X @ rng.normal(size=width) / np.sqrt(width) - 5 + rng.normal(size=3000)
    centred = X - X.mean(axis=0)
    # On the positive orthant an l1 penalty is a shift of the labels.
    shift = centred @ np.linalg.solve(centred.T @ centred, np.full(width, l1 * len(y)))
    expected = optimize.nnls(centred, y - y.mean() - shift)[0]
    model = riskmin.Regressor(l2=0, l1=l1, nonnegative=True)
    for found in (
        model.fit(X, y).coef_,
        riskmin.Regressor(**model.get_params()).partial_fit(X, y).coef_,
    ):
        assert found.min() == 0
        assert found == pytest.approx(expected, abs=FIFTIETH / np.sqrt(3000))


@pytest.mark.parametrize("rows", [400, 60_000])
def test_a_chosen_l1_finds_the_few_weights_and_predicts_as_cross_validation_does(rows):
    rng = np.random.default_rng(5)
    X, truth = rng.normal(size=(rows, 100)), np.r_[1, -1, 0.5, 0.5, 2, np.zeros(95)]
    y = X @ truth + rng.normal(size=rows)
    model, peer = riskmin.Regressor(l1="auto").fit(X, y), linear_model.LassoCV().fit(X, y)
    assert np.all(model.coef_[:5] != 0) and np.count_nonzero(model.coef_) <= 30
    assert np.sum((model.coef_ - truth) ** 2) < 2 * np.sum((peer.coef_ - truth) ** 2)
    given = riskmin.Regressor(l1=model.summary_["l1"]).fit(X, y)
    assert given.coef_.tolist() == model.coef_.tolist()


def test_a_warm_start_goes_by_name_and_saves_work(tmp_path):
    X, y = classes(3, 50_000)
    table = pd.DataFrame(X, columns=list("abcd")).assign(kind=np.where(X[:, 0] > 1, "p", "q"), y=y)
    cold = riskmin.fit(table)
    cold.save(tmp_path / "model")
    shuffled = table[["kind", "d", "c", "y", "b", "a"]][::-1]
    for start in cold, tmp_path / "model":
        warm = riskmin.fit(shuffled, label="y", warm_start=start)
        assert warm.summary_["iterations"] <= 1 < 5 < cold.summary_["iterations"]
        assert warm.predict_proba(table) == pytest.approx(cold.predict_proba(table), abs=1e-3)
    for features in X, table.drop(columns="y"):
        model = riskmin.Classifier(warm_start=True).fit(features, y)
        assert model.summary_["iterations"] > 5
        assert model.fit(features, y).summary_["iterations"] <= 1
    with pytest.warns(match="none of the data's features"):
        riskmin.fit(table[["a", "y"]].rename(columns={"a": "e"}), warm_start=cold)


def test_the_score_is_scikit_learns():
    X, y = classes(2)
    X, weights = X.round(), np.arange(len(y)) % 4  # Ties matter to the AUC.
    model = riskmin.Classifier().fit(X, y, weights)
    score, chances = model.summary_["score"], model.predict_proba(X)[:, 1]
    assert score["auc"] == pytest.approx(metrics.roc_auc_score(y, chances, sample_weight=weights))
    explained = metrics.d2_log_loss_score(y, chances, sample_weight=weights)
    assert score["deviance_explained"] == pytest.approx(explained)
    assert score["constant_accuracy"] == pytest.approx(np.average(y == "x", weights=weights))
    values = X[:, 0] * 1e6 + 1e9 + np.arange(len(y)) % 7 * 1e5
    model = riskmin.Regressor("quantile", quantile=0.8, l2=0).fit(X, values)
    score, predicted = model.summary_["score"], model.predict(X)
    assert score["r2"] == pytest.approx(metrics.r2_score(values, predicted))
    assert score["rmse"] == pytest.approx(metrics.root_mean_squared_error(values, predicted))
    explained = metrics.d2_pinball_score(values, predicted, alpha=0.8)
    assert score["deviance_explained"] == pytest.approx(explained, abs=1e-5)

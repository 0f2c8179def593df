import json
import pickle
import signal
import subprocess
import sys
import threading
import tracemalloc
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import riskmin
from scipy import sparse
from sklearn.datasets import dump_svmlight_file
from sklearn.linear_model import LogisticRegression, PoissonRegressor, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

FILES = Path(__file__).parent / "files"


def data(rows=600, classes=2, width=4):
    rng = np.random.default_rng(rows)
    X = rng.normal(size=(rows, width)) * (rng.random((rows, width)) < 0.7)
    y = (X @ rng.normal(size=(width, classes)) + rng.gumbel(size=(rows, classes))).argmax(axis=1)
    return X, y


def command(*arguments):
    program = Path(sys.executable).with_name("riskmin")
    return subprocess.run([program, *arguments], capture_output=True, check=True, text=True).stdout


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("estimator", [riskmin.Classifier(), riskmin.Regressor()], ids=repr)
def test_scikit_learns_checks(estimator):
    results = check_estimator(estimator, on_fail=None)
    assert sum(r["status"] == "passed" for r in results) > 40
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []


@pytest.mark.parametrize(
    ("ours", "peer", "classes"),
    [
        (riskmin.Classifier(), LogisticRegression(solver="newton-cholesky", tol=1e-12), 2),
        (riskmin.Classifier(), LogisticRegression(solver="newton-cg", tol=1e-12), 4),
        (riskmin.Regressor(), Ridge(), 4),
        (riskmin.Regressor("poisson", l2=0.1), PoissonRegressor(alpha=0.1, tol=1e-12), 4),
    ],
)
def test_weighted_fits_agree_with_scikit_learn(ours, peer, classes):
    X, y = data(classes=classes)
    weights = 1.0 + np.arange(len(y)) % 3
    ours.fit(X, y, weights), peer.fit(X, y, weights)
    assert ours.coef_ == pytest.approx(peer.coef_, abs=1e-6)
    assert ours.intercept_ == pytest.approx(peer.intercept_, abs=1e-6)


def test_pipeline_and_grid_search():
    X, y = data()
    for estimator, name in (riskmin.Classifier(), "classifier"), (riskmin.Regressor(), "regressor"):
        search = GridSearchCV(make_pipeline(StandardScaler(), estimator), {f"{name}__l1": [9, 0]})
        assert search.fit(X, y).best_params_ == {f"{name}__l1": 0}


def test_every_layout_gives_the_same_model():
    X, y = data()
    X = X.astype(np.float32).astype(float)
    expected = riskmin.Classifier().fit(X, y).coef_
    halves = sparse.coo_array(X / 2)
    twice = sparse.csr_array(sparse.hstack([halves, halves]))
    repeated = sparse.csr_array((twice.data, twice.indices % 4, twice.indptr), X.shape)
    for form in (
        np.asfortranarray(X),
        X.astype(np.float32),
        np.repeat(X, 2, axis=1)[:, ::2],
        X[::-1].copy()[::-1],
        pd.DataFrame(X),
        sparse.csc_matrix(X),
        sparse.csr_array(X, dtype=np.float32),
        repeated,
    ):
        assert riskmin.Classifier().fit(form, y).coef_ == pytest.approx(expected, abs=1e-8)


def test_features_are_not_copied():
    X, y = data(5000, width=40)
    for form in X, X.astype(np.float32), pd.DataFrame(X), sparse.csr_array(X):
        tracemalloc.start()
        riskmin.Classifier(tolerance=0.1).fit(form, y)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < X.nbytes / 4


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    "settings", [{}, {"memory": 40_000}, {"half_life": 900}, {"l2": "auto", "memory": 40_000}]
)
def test_partial_fit_does_not_depend_on_chunks_looks_or_pickling(form, settings):
    X, y = data(3000, classes=3)
    whole = riskmin.Classifier(**settings).partial_fit(form(X), y, classes=[0, 1, 2])
    parts = riskmin.Classifier(**settings)
    for rows in np.split(np.arange(3000), [1, 7, 100, 256, 257, 1024, 1500, 2999]):
        parts.partial_fit(form(X[rows]), y[rows], classes=[0, 1, 2])
        assert parts.predict_proba(X[:1]).shape == (1, 3)
        parts = pickle.loads(pickle.dumps(parts))
    assert parts.summary_["samples"] == 3000
    assert np.array_equal(parts.coef_, whole.coef_)
    if not settings:
        assert parts.coef_ == pytest.approx(riskmin.Classifier().fit(X, y).coef_, abs=1e-3)


def test_a_refused_chunk_loses_nothing():
    X, y = data()
    model = riskmin.Classifier().partial_fit(X, y, classes=[0, 1])
    with pytest.raises(ValueError, match="row 2: .*7.* is not in classes"):
        model.partial_fit(X[:3], [0, 1, 7])
    assert model.partial_fit(X, y).summary_["samples"] == 1200


def test_the_command_reads_our_models(tmp_path):
    X, y = data(classes=3)
    model = riskmin.Classifier().fit(X, 5.0 * y)
    model.save(tmp_path / "model")
    dump_svmlight_file(X, 5 * y, str(tmp_path / "rows"), zero_based=False)
    printed = command("predict", tmp_path / "model", tmp_path / "rows", "--probabilities")
    table = np.loadtxt(printed.splitlines(), delimiter=",")
    assert table == pytest.approx(np.column_stack([model.predict(X), model.predict_proba(X)]))

    frame = pd.DataFrame(X, columns=list("abcd")).assign(kind=np.array(list("xyz"))[y])
    model.fit(frame[list("abcd")], frame["kind"]).save(tmp_path / "model")
    frame[["kind", "d", "c", "b", "a"]].to_csv(tmp_path / "rows", index=False)
    score = json.loads(command("predict", tmp_path / "model", tmp_path / "rows", "--json"))
    assert score["accuracy"] == pytest.approx(model.score(frame[list("abcd")], frame["kind"]))


def test_we_read_the_commands_models(tmp_path):
    X, y = data()
    frame = pd.DataFrame({"a": X[:, 0], "kind": np.where(y, "on", "off"), "y": X[:, 1] + y})
    frame.loc[3, "a"] = np.nan
    frame.to_csv(tmp_path / "rows", index=False)
    command("fit", tmp_path / "rows", "--model", tmp_path / "model")
    expected = np.loadtxt(command("predict", tmp_path / "model", tmp_path / "rows").splitlines())
    model = riskmin.load(tmp_path / "model")
    assert model.predict(frame[["kind", "a"]]) == pytest.approx(expected)
    model.save(tmp_path / "again")
    assert (tmp_path / "again").read_text() == (tmp_path / "model").read_text()


@pytest.mark.filterwarnings("ignore:Trying to unpickle")
def test_a_pickle_of_version_1_goes_on_learning():
    """It holds y = 2 x + 1 at x = 0 to 299, with no penalty; the last 20 rows still wait."""
    model = pickle.loads((FILES / "version1.pickle").read_bytes())
    model.partial_fit([[300.0]], [601.0])
    assert model.summary_["samples"] == 301
    assert (model.coef_[0], model.intercept_) == pytest.approx((2, 1))


def test_ctrl_c_comes_through_while_the_library_works():
    X, y = data(20_000, classes=30, width=60)
    model = riskmin.Classifier(l2=0, tolerance=0, threads=1)  # Seconds of work, on any machine.
    main = threading.main_thread().ident
    finished = threading.Event()
    heard = Counter()

    def interrupt():
        # This thread runs only if the GIL is released.
        while not finished.wait(0.001):
            signal.pthread_kill(main, signal.SIGINT)

    def handler(_, frame):
        # Python itself hears a signal once, after a call. To be heard at one call again and again,
        # it must come through while the library works.
        if frame.f_code.co_name == "_fit_array" and not finished.is_set():
            heard[frame.f_lasti] += 1
            if heard[frame.f_lasti] == 3:
                finished.set()
                raise KeyboardInterrupt

    earlier = signal.signal(signal.SIGINT, handler)
    thread = threading.Thread(target=interrupt)
    thread.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            model.fit(X, y)
    finally:
        finished.set()
        thread.join()
        signal.signal(signal.SIGINT, earlier)
    assert not hasattr(model, "coef_")


@pytest.mark.parametrize("labels", [[False, True], ["01", "1"], ["18_25", "9"], [-1.0, 3.0]])
def test_labels_and_named_columns_survive_a_file(labels, tmp_path):
    X, y = data()
    frame = pd.DataFrame(X, columns=list("abcd")).assign(d=X[:, 3] > 0)
    model = riskmin.Classifier(standard_errors=True).fit(frame, np.array(labels)[y])
    model.save(tmp_path / "model")
    loaded = riskmin.load(tmp_path / "model")
    assert loaded.predict(frame[list("dcba")]).tolist() == model.predict(frame).tolist()
    assert np.array_equal(loaded.standard_errors_, model.standard_errors_)
    with pytest.raises(ValueError, match="lacks the model's columns"):
        loaded.predict(pd.DataFrame(X))


def test_numbered_categories_and_hashed_features(tmp_path):
    (tmp_path / "rows").write_text("k,y\n" + "1,10\n3,30\n" * 200)
    options = "--loss", "squared", "--model", tmp_path / "model"
    command("fit", tmp_path / "rows", "--categorical", "k", *options)
    found = riskmin.load(tmp_path / "model").predict(pd.DataFrame({"k": [1, 3, None]}))
    assert found == pytest.approx([10, 30, 20], abs=0.1)
    (tmp_path / "rows").write_text("1 1:1\n2 2:1\n")
    command("fit", tmp_path / "rows", "--hash-bits", "1", *options)
    with pytest.raises(ValueError, match="hashes its features"):
        riskmin.load(tmp_path / "model").predict(np.eye(2))


@pytest.mark.filterwarnings("ignore:partial_fit starts")
@pytest.mark.parametrize("begin", ["fit", "partial_fit"])
def test_a_refusal_leaves_the_model_as_it_was(begin):
    X, y = data()
    model = getattr(riskmin.Regressor(), begin)(X, y)
    before = model.coef_
    outside = sparse.csr_array((np.ones(2), [0, 5_000_000], [0, 1, 2]), shape=(2, 4))
    for call, rows, cause in (
        (model.partial_fit, X[:2] + 1e200, "beyond 1e150"),
        (model.partial_fit, X[:5], "inconsistent"),
        (model.partial_fit, outside, "column outside"),
        (model.fit, outside, "column outside"),
    ):
        with pytest.raises(ValueError, match=cause):
            call(rows, y[:2])
        assert np.array_equal(model.coef_, before)
    with pytest.raises(ValueError, match="l2 cannot change"):
        model.partial_fit(X, y).set_params(l2=5).partial_fit(X, y)

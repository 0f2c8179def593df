import copy
import decimal
import gc
import os
import pickle
import subprocess
import sys
import tempfile
import tracemalloc
import weakref
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import riskmin
from scipy import sparse, special

METHODS = "predict", "predict_proba", "predict_log_proba", "decision_function"


def command(*arguments):
    program = Path(sys.executable).with_name("riskmin")
    return subprocess.run([program, *arguments], capture_output=True, check=True, text=True).stdout


def fitted(classes, rows=300, width=5):
    """The numbers of X are exact as float32 too."""
    rng = np.random.default_rng(classes)
    X = rng.normal(size=(rows, width)).astype(np.float32) * (rng.random((rows, width)) < 0.7)
    y = (X @ rng.normal(size=(width, classes)) + rng.gumbel(size=(rows, classes))).argmax(axis=1)
    return riskmin.Classifier(tolerance=0.1).fit(X, y), X.astype(float), y


def from_the_command(folder, classes, *options):
    """A model of a table with text and missing cells, and that table without its label."""
    _, X, y = fitted(classes)
    table = pd.DataFrame({"a": X[:, 0], "kind": np.where(X[:, 1] > 0, "süß", 'a, "b"'), "y": y})
    table.loc[3, "a"] = table.loc[4, "kind"] = None
    table.to_csv(folder / "rows", index=False)
    command("fit", folder / "rows", "--model", folder / "model", *options)
    return riskmin.load(folder / "model"), table[["kind", "a"]]


@pytest.mark.parametrize("options", [("--hash-bits", "6"), ("--interactions", "a:b")])
def test_a_model_of_vowpal_wabbits_text_says_that_it_takes_no_frame(options, tmp_path):
    (tmp_path / "rows").write_text("1 |a x |b y\n-1 |a z |b y\n")
    command("fit", tmp_path / "rows", "--model", tmp_path / "model", *options)
    with pytest.raises(ValueError, match="Vowpal Wabbit's text"):
        riskmin.load(tmp_path / "model").predict(pd.DataFrame({"a": ["x"], "b": ["y"]}))


def printed_probabilities(folder):
    printed = command("predict", folder / "model", folder / "rows", "--probabilities")
    return np.loadtxt(printed.splitlines(), delimiter=",")[:, 1:]


def long_indexed(X):
    matrix = sparse.csr_array(X)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


def peak_bytes(action, *arguments):
    tracemalloc.start()
    action(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


@pytest.mark.parametrize("classes", [2, 6])
def test_a_classifier_agrees_with_numpy(classes):
    model, X, _ = fitted(classes)
    margins = X @ model.coef_.T + model.intercept_
    scores = np.hstack([0 * margins, margins]) if classes == 2 else margins
    assert model.decision_function(X) == pytest.approx(margins.squeeze(), abs=1e-13)
    assert model.predict_proba(X) == pytest.approx(special.softmax(scores, axis=1), abs=1e-13)
    assert model.predict_log_proba(X) == pytest.approx(special.log_softmax(scores, 1), abs=1e-13)
    assert np.array_equal(model.predict(X), scores.argmax(axis=1))


@pytest.mark.parametrize(("loss", "mean"), [("huber", np.positive), ("poisson", np.exp)])
def test_a_regressor_agrees_with_numpy(loss, mean):
    _, X, y = fitted(4)
    model = riskmin.Regressor(loss).fit(X, y)
    assert model.predict(X) == pytest.approx(mean(X @ model.coef_ + model.intercept_), abs=1e-13)


@pytest.mark.parametrize("classes", [2, 6])
def test_every_layout_and_number_of_threads_gives_the_commands_bits(classes, tmp_path):
    model, X, _ = fitted(classes, rows=3001, width=131)
    model.save(tmp_path / "model")
    lines = (" ".join(f"{j + 1}:{x!r}" for j, x in enumerate(row) if x) for row in X.tolist())
    (tmp_path / "rows").write_text("".join(f"0 {line}\n" for line in lines))
    expected = printed_probabilities(tmp_path)
    unaligned = np.zeros(len(X), [("tag", "i1"), ("x", float, X.shape[1])])["x"]
    unaligned[:] = X
    strided = sparse.csr_array(X)
    strided.data = np.repeat(strided.data, 2)[::2]
    for form in (
        X,
        X.astype(np.float32),
        X.astype(">f8"),
        np.asfortranarray(X),
        np.repeat(X, 2, axis=1)[:, ::2],
        X[::-1, ::-1].copy()[::-1, ::-1],
        unaligned,
        pd.DataFrame(X),
        sparse.csr_array(X),
        sparse.csr_matrix(X, dtype=np.float32),
        sparse.csc_array(X),
        long_indexed(X),
        strided,
    ):
        for threads in 1, 2, None:
            assert np.array_equal(model.set_params(threads=threads).predict_proba(form), expected)
    assert np.array_equal(model.predict_proba(X[7:8]), expected[7:8])


@pytest.mark.parametrize(
    "options",
    [
        (),
        ("--hash-bits", "6"),
        ("--interactions", "all,a:a"),
        ("--interactions", "kind:a", "--hash-bits", "6", "--hash-names", "2", "--compact"),
    ],
)
@pytest.mark.parametrize("classes", [2, 3])
def test_a_table_gives_the_commands_bits(classes, options, tmp_path):
    loss = "logistic" if classes == 2 else "softmax"
    model, table = from_the_command(tmp_path, classes, "--loss", loss, *options)
    expected = printed_probabilities(tmp_path)
    assert np.array_equal(model.predict_proba(table), expected)
    assert np.array_equal(model.predict(table), expected.argmax(axis=1))
    logs = np.log(expected)
    assert model.predict_log_proba(table) == pytest.approx(logs)
    scores = logs[:, 1] - logs[:, 0] if classes == 2 else logs
    assert model.decision_function(table) == pytest.approx(scores)


def exact_log_probabilities(scores):
    with decimal.localcontext(prec=400):
        exact = [decimal.Decimal(score) for score in scores]
        log_sum = sum(score.exp() for score in exact).ln()
        return [float(score - log_sum) for score in exact]


@pytest.mark.parametrize("margin", [-5000.0, -50.0, 1e-20, 50.0, 600.0, 5000.0])
def test_the_tails_keep_their_digits(margin, tmp_path):
    tabled, table = from_the_command(tmp_path, 2)
    for model, X in fitted(2)[:2], fitted(3)[:2], (tabled, table):
        model.coef_[:] = model.intercept_[:] = 0
        model.intercept_[-1] = margin
        expected = exact_log_probabilities([0] * (len(model.classes_) - 1) + [margin])
        assert model.predict_log_proba(X[:1])[0] == pytest.approx(expected, rel=1e-14, abs=0)
        assert model.decision_function(X[:1]).flat[-1] == margin


def test_a_change_to_the_weights_counts_at_once(tmp_path):
    for model, X in fitted(2)[:2], from_the_command(tmp_path, 2):
        before = model.decision_function(X)
        model.coef_[...] *= -2
        model.intercept_[...] *= -2
        assert np.array_equal(model.decision_function(X), -2 * before)


def test_predicting_leaves_nothing_in_the_estimator(tmp_path):
    model, table = from_the_command(tmp_path, 2)
    stored = pickle.dumps(model)
    expected = model.predict_proba(table)
    assert pickle.dumps(model) == stored
    twin = copy.deepcopy(model)
    twin.coef_[:] = twin.intercept_[:] = 0
    assert (twin.predict_proba(table) == 0.5).all()
    assert np.array_equal(model.predict_proba(table), expected)

    other, _ = from_the_command(tmp_path, 2, "--hash-bits", "6")
    model.__setstate__(other.__getstate__())
    assert np.array_equal(model.predict_proba(table), printed_probabilities(tmp_path))
    alive = weakref.ref(twin)
    del twin
    gc.collect()
    assert alive() is None


def test_neither_rows_nor_weights_are_copied(tmp_path):
    model, X, _ = fitted(2, rows=5000, width=100)
    for form in X, X[::-1], X.astype(np.float32), sparse.csr_array(X), long_indexed(X):
        assert peak_bytes(model.predict_proba, form) < X.nbytes / 8
    wide = riskmin.Classifier(tolerance=0.5).fit(sparse.eye(3, 100_000, format="csr"), [0, 1, 2])
    row = sparse.eye(1, 100_000, format="csr")
    assert peak_bytes(wide.predict_proba, row) < wide.coef_.nbytes / 8
    hashed, table = from_the_command(tmp_path, 2, "--hash-bits", "18")
    assert peak_bytes(hashed.predict_proba, table[:1]) < hashed.coef_.nbytes / 4


def test_nothing_needs_the_temporary_folder(tmp_path, monkeypatch):
    pairs = fitted(3)[:2], from_the_command(tmp_path, 2)
    folder = tmp_path / "temporary"
    folder.mkdir()
    os.utime(folder, ns=(0, 0))  # Making or removing a file there would set this time.
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setenv("TMPDIR", str(folder))
    for model, X in pairs:
        model.save(tmp_path / "saved")
        loaded = riskmin.load(tmp_path / "saved")
        for method in METHODS:
            assert np.array_equal(getattr(loaded, method)(X), getattr(model, method)(X))
    stream = riskmin.Regressor()
    for _ in range(2):
        assert stream.partial_fit([[0.0], [1.0]] * 600, [1, 3] * 600).predict(
            [[0.5]]
        ) == pytest.approx(2)
    assert folder.stat().st_mtime_ns == 0


@pytest.mark.parametrize("method", METHODS)
def test_bad_rows_are_refused(method, tmp_path):
    model, X, _ = fitted(2)
    model.coef_[0, 1] = 0  # A number that is not finite must show even without a weight.
    for bad, cause in (np.nan, "contains NaN"), (np.inf, "contains infinity"):
        X[-1, 1] = bad
        for form in X, sparse.csr_array(X):
            with pytest.raises(ValueError, match=cause):
                getattr(model, method)(form)
    with pytest.raises(ValueError, match="has 4 features"):
        getattr(model, method)(X[:1, :4])
    with pytest.raises(ValueError, match="column outside 0 to 4"):
        getattr(model, method)(sparse.csr_array(([1.0], [5_000_000], [0, 1]), shape=(1, 5)))

    model, table = from_the_command(tmp_path, 2)
    with pytest.raises(riskmin.InputError, match="the table, row 1: 'many' in column 'a'"):
        getattr(model, method)(table[:2].assign(a=[1, "many"]))
    with pytest.raises(ValueError, match="has 0 rows"):
        getattr(model, method)(table[:0])


def loaded_from(folder, text, *options):
    (folder / "rows").write_text(text)
    exact = "--loss", "squared", "--l2", "1e-9"
    command("fit", folder / "rows", "--model", folder / "model", *exact, *options)
    return riskmin.load(folder / "model")


@pytest.mark.parametrize("options", [(), ("--hash-bits", "10")])
def test_a_frames_values_match_whatever_their_type(options, tmp_path):
    text = "caf\u00e9,open,y\n1,TRUE,11\n1,FALSE,10\n2,TRUE,21\n2,FALSE,20\n"
    model = loaded_from(tmp_path, text, "--categorical", "1", *options)
    for kind in int, float, "Int64", "category", str:
        frame = pd.DataFrame({"open": [True, False], "cafe\u0301": pd.Series([2, 1], dtype=kind)})
        assert model.predict(frame) == pytest.approx([21, 10], abs=0.05)


def test_a_frame_keeps_its_last_row_and_hears_of_twins(tmp_path):
    model = loaded_from(tmp_path, "town,x,y\nOslo,1,1\nOslo,2,2\nRome,1,1\n")
    frame = pd.DataFrame({"town": ["oslo", "Rome", "Rome", "Total"], "x": [1, 2, 3, 6]})
    with pytest.warns(UserWarning, match="'oslo' and 'Oslo'"):
        assert model.predict(frame) == pytest.approx([1, 2, 3, 6], abs=0.05)


def test_names_that_are_digits_match_by_name_if_the_frame_has_them(tmp_path):
    model = loaded_from(tmp_path, "2019,2020,y\n1,0,1\n0,1,10\n0,0,0\n", "--header")
    for names, expected in ([2020, 2019], 12), (["2020", "2019"], 12), ("ab", 21), (range(2), 21):
        frame = pd.DataFrame([[1, 2]], columns=list(names))
        assert model.predict(frame) == pytest.approx([expected], abs=0.05)
    model = loaded_from(tmp_path, "1,u,1\n0,u,0\n0,v,10\n", "--no-header")
    for frame in (
        pd.DataFrame({"2": ["v"], "1": [2]}),
        pd.DataFrame([[2, "v"]]),
        pd.DataFrame([[2, "v", 0]]),
    ):
        assert model.predict(frame) == pytest.approx([12], abs=0.05)

"""Rows of weight 0 and columns that never occur."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import riskmin
from scipy import sparse

RNG = np.random.default_rng(0)
X = RNG.normal(size=(300, 3))
Y = np.where(X[:, 0] + RNG.normal(size=300) > 0, "yes", "no")


def learned(model, streamed, *rows, **more):
    if streamed:
        return model.partial_fit(*rows, classes=["no", "yes"], **more)
    return model.fit(*rows, **more)


@pytest.mark.parametrize("streamed", [False, True])
def test_rows_of_weight_0_change_nothing(streamed):
    weights = np.arange(300) % 3
    kept = weights > 0
    wanted = learned(riskmin.Classifier(), streamed, X[kept], Y[kept], sample_weight=weights[kept])
    rows = np.where(kept[:, None], X, np.nan), np.where(kept, Y, "unknown")
    found = learned(riskmin.Classifier(), streamed, *rows, sample_weight=weights)
    assert list(found.classes_) == ["no", "yes"]
    if streamed:
        found.partial_fit([[np.nan] * 3], ["unknown"], sample_weight=[0])
    assert (found.coef_ == wanted.coef_).all()


def test_a_model_with_an_unbounded_weight_and_no_error_for_it_can_be_saved(tmp_path):
    rare = (Y == "no") & (np.arange(300) % 10 == 0)
    with pytest.warns(UserWarning, match="no finite optimum"):
        model = riskmin.Classifier(l2=0, standard_errors=True).fit(np.column_stack([X, rare]), Y)
    model.save(tmp_path / "model")
    assert list(np.isnan(riskmin.load(tmp_path / "model").standard_errors_[0])) == [0, 0, 0, 1]


def test_a_compact_model_takes_a_frame_with_all_columns(tmp_path):
    padded = np.column_stack([X, np.zeros(300), X[:, 0] ** 2])
    model = riskmin.Classifier(compact=True).fit(sparse.csr_array(padded), Y)
    model.save(tmp_path / "model")
    loaded = riskmin.load(tmp_path / "model")
    assert loaded.predict_proba(pd.DataFrame(padded)) == pytest.approx(model.predict_proba(padded))


@pytest.mark.parametrize("streamed", [False, True])
def test_a_compact_model_is_small_and_keeps_its_shape(streamed, tmp_path):
    columns, width = [5, 70_000, 400_000], 2**19
    wide = sparse.csr_array((X.ravel(), np.tile(columns, 300), 3 * np.arange(301)), (300, width))
    model = learned(riskmin.Classifier(compact=True), streamed, wide, Y)
    assert model.coef_.shape == (1, width) and np.count_nonzero(model.coef_) == 3
    assert model.coef_[0, columns] == pytest.approx(riskmin.Classifier().fit(X, Y).coef_[0])
    pickle.loads(pickle.dumps(model)).save(tmp_path / "first")
    riskmin.load(tmp_path / "first").save(tmp_path / "second")
    saved = json.loads((tmp_path / "second").read_text())
    assert saved["features"] == [str(column + 1) for column in columns]
    assert (
        riskmin.load(tmp_path / "second").predict_proba(wide) == model.predict_proba(wide)
    ).all()

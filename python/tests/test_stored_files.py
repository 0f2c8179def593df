"""The pickles and models that each release wrote still open, and nothing in them is lost."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import riskmin
from scipy import sparse, special
from scipy.optimize import minimize
from stored_pickles import CLASSES, data, new_rows, report

pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle")
FILES = Path(__file__).parent / "files"
MODELS = Path(__file__).parents[2] / "tests/files"


def each(*patterns):
    paths = [sorted(FILES.glob(f"*/{pattern}.pickle")) for pattern in patterns]
    assert all(paths)
    return pytest.mark.parametrize(
        "path", sum(paths, []), ids=lambda path: f"{path.parent.name}/{path.stem}"
    )


def opened(path):
    return pickle.loads(path.read_bytes()), json.loads(path.with_suffix(".json").read_bytes())


def assert_as_recorded(model, name, recorded):
    assert recorded["params"].items() <= model.get_params().items()
    found = report(model, new_rows(name))
    for field, value in recorded["report"].items():
        if np.asarray(value).dtype.kind == "f":
            np.testing.assert_allclose(found[field], value, rtol=1e-9, atol=1e-9, err_msg=field)
        else:
            assert found[field] == value, field


class Objective:
    """The streams' objective on some rows, worked out without riskmin."""

    def __init__(self, kind, rows):
        X, y, weights = (part[rows] for part in data(kind))
        self.X = np.column_stack([X.toarray() if sparse.issparse(X) else X, np.ones(len(y))])
        self.targets = y[:, None] == CLASSES if kind == "classifier" else y[:, None]
        self.shares = weights / weights.sum()

    def __call__(self, x):
        x = x.reshape(-1, self.X.shape[1])
        margins = self.X @ x.T
        if len(x) == 1:
            losses = (margins - self.targets) ** 2 / 2
        else:
            losses = -special.log_softmax(margins, axis=1) * self.targets
        return self.shares @ losses.sum(axis=1) + 0.01 / 2 * (x[:, :-1] ** 2).sum()

    def minimizer(self):
        return minimize(self, np.zeros(self.X.shape[1] * self.targets.shape[1]), tol=1e-7).x


def assert_learned_from_all(model, kind, count, stored):
    """It must beat by far the exact minimizers that lack the early or the last stored rows."""
    assert model.summary_["samples"] == count
    objective = Objective(kind, np.r_[:count])
    least = objective(objective.minimizer())
    cut = stored * 7 // 8
    lacking = min(
        objective(Objective(kind, rows).minimizer())
        for rows in (np.r_[cut:count], np.r_[:cut, stored:count])
    )
    x = np.column_stack([np.atleast_2d(model.coef_), np.atleast_1d(model.intercept_)])
    assert objective(x) == pytest.approx(least, abs=(lacking - least) / 2)


@each("*-fitted", "loaded-*", "*-learned")
def test_a_pickle_has_its_releases_model_and_keeps_it_when_pickled_or_saved_again(path, tmp_path):
    model, recorded = opened(path)
    assert_as_recorded(model, path.stem, recorded)
    assert_as_recorded(pickle.loads(pickle.dumps(model)), path.stem, recorded)
    model.save(tmp_path / "model.json")
    found = report(riskmin.load(tmp_path / "model.json"), new_rows(path.stem))
    field = "predict_proba" if "predict_proba" in found else "predict"
    np.testing.assert_allclose(found[field], recorded["report"][field], rtol=1e-9, atol=1e-9)


@each("loaded-*")
def test_a_model_file_loads_as_it_did_in_its_release(path):
    model = riskmin.load(MODELS / path.parent.name / f"{path.stem.removeprefix('loaded-')}.model")
    assert_as_recorded(model, path.stem, opened(path)[1])


@each("*-waiting", "*-unread")
def test_rows_that_waited_in_a_pickle_are_learned(path):
    model, recorded = opened(path)
    stored = recorded["report"]["samples"]
    assert_learned_from_all(model, path.stem.split("-")[0], stored, stored)


@each("*-learned", "*-waiting", "*-unread")
def test_a_pickled_stream_goes_on_learning(path):
    model, recorded = opened(path)
    kind, stored = path.stem.split("-")[0], recorded["report"]["samples"]
    count = stored + 200
    X, y, weights = (part[stored:count] for part in data(kind))
    model.partial_fit(X, y, sample_weight=weights)
    assert_learned_from_all(model, kind, count, stored)

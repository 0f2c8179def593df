"""The estimators whose pickles are stored. Run it to write a release's; see tests/files/README.md.

Stored files depend on these rows and settings, so add new cases and leave the old ones as they are.
"""

import json
import pickle
import random
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import riskmin
from scipy import sparse

STORED, TOTAL = 1350, 1550
# How many of the stored rows were learned when the stream was pickled. The others still wait.
LEARNED = {"learned": STORED, "waiting": 1100, "unread": 0}
CLASSES = ["blue", "green", "red"]


def uniform(rows, columns, seed):
    """From -1 to 1. Python promises the sequence of `random`, which NumPy does not."""
    rng = random.Random(seed)
    return np.array([[2 * rng.random() - 1 for _ in range(columns)] for _ in range(rows)])


def data(kind, rows=TOTAL, seed=1):
    """Features, labels and sample weights. A classifier's features are sparse."""
    X, noise = np.hsplit(uniform(rows, 8, seed), [4])
    weights = np.where(noise[:, 3] > 0, 2.0, 1.0)
    if kind == "regressor":
        return X, 1 + X @ [2, -1, 0, 0.5] + noise[:, 0], weights
    X[abs(X) < 0.3] = 0
    labels = np.array(CLASSES)[(X[:, :3] + 2 * noise[:, :3]).argmax(axis=1)]
    return sparse.csr_array(X), labels, weights


def frame(X):
    return pd.DataFrame(X, columns=["a", "b", "c", "d"])


def table():
    """New rows for the command's models of a table, with missing cells and an unseen category."""
    year, size = uniform(5, 2, seed=2).T
    size[1] = np.nan
    city = ["Oslo", "Lima", "Zürich", None, "Quito"]
    return pd.DataFrame({"year": 5000 + year, "size": size, "city": city})


def new_rows(name):
    X = uniform(5, 6, seed=2)
    if name in ("loaded-table", "loaded-logistic", "loaded-hashed-table"):
        return table()
    if name.startswith("loaded"):
        return X[:, :2] if name == "loaded-softmax" else X
    return frame(X[:, :4]) if name == "regressor-fitted" else X[:, :4]


def finished(models):
    X, y, weights = data("regressor", 200)
    features, labels, _ = data("classifier", 200)
    loaded = ("table", "logistic", "hashed-table", "sparse", "softmax")
    return {
        "regressor-fitted": riskmin.Regressor(standard_errors=True).fit(frame(X), y, weights),
        "poisson-fitted": riskmin.Regressor("poisson", l1=0.01).fit(X, np.round(abs(y))),
        "classifier-fitted": riskmin.Classifier(l2="auto").fit(X, y > 1),
        "softmax-fitted": riskmin.Classifier(l2=0.01).fit(features, labels),
    } | {f"loaded-{name}": riskmin.load(models / f"{name}.model") for name in loaded}


def in_mid_stream(kind, learned):
    X, y, weights = data(kind)
    if kind == "regressor":
        model, more = riskmin.Regressor(l2=0.01, memory=32768), {}
    else:
        model, more = riskmin.Classifier(l2=0.01, memory=32768), {"classes": CLASSES}
    # With no checkpoint inside, all rows must fit in memory, or they would be learned.
    for begin in range(0, STORED if learned else 200, 50):
        rows = slice(begin, begin + 50)
        model.partial_fit(X[rows], y[rows], sample_weight=weights[rows], **more)
        if rows.stop == learned:
            model.predict(X[:1])
    return model


def report(model, X):
    found = {"predict": model.predict(X), "coef": model.coef_, "intercept": model.intercept_}
    if hasattr(model, "classes_"):
        found |= {"classes": model.classes_, "predict_proba": model.predict_proba(X)}
    if hasattr(model, "standard_errors_"):
        found["standard_errors"] = model.standard_errors_
    found |= {name: model.summary_[name] for name in ("samples", "iterations", "l2", "objective")}
    return {name: np.asarray(value).tolist() for name, value in found.items()}


def main(models, target):
    target.mkdir(parents=True, exist_ok=True)
    estimators = finished(models)
    for kind in "regressor", "classifier":
        estimators |= {f"{kind}-{state}": in_mid_stream(kind, n) for state, n in LEARNED.items()}
    for name, model in estimators.items():
        (target / f"{name}.pickle").write_bytes(pickle.dumps(model, protocol=4))
        recorded = {"params": model.get_params(), "report": report(model, new_rows(name))}
        (target / f"{name}.json").write_text(json.dumps(recorded) + "\n")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))

"""riskmin's default fit of each LIBSVM file against scikit-learn's tightly converged optimum."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from common import arguments, fit, matrix_of, mean_loss, text_of
from sklearn.linear_model import LogisticRegression

FILES = """heart_scale a9a a9a.t w8a mushrooms ijcnn1.trn.bz2 ijcnn1.tst.bz2 pendigits pendigits.t
rcv1_small.svm rcv1_small_test.svm reuters.trn.bz2 reuters.tst.bz2 mnist_t10k.svm.gz news20.bz2"""


def compare(path: Path) -> None:
    features, labels = matrix_of(text_of(path))
    names, classes = np.unique(labels, return_inverse=True)

    def objective(weights: Any, intercept: Any) -> float:
        penalty = float(np.sum(np.square(weights))) / (2 * len(labels))
        return mean_loss(features, classes, weights, intercept) + penalty

    ours = fit(path)
    reached = objective(ours["weights"], ours["intercept"])
    small = features.shape[1] * len(names) < 1000
    peer = LogisticRegression(
        solver="newton-cholesky" if small else "newton-cg", tol=1e-11, max_iter=200
    )
    # From zero scikit-learn needs very long for the two widest. The objective is convex, so any
    # start will do to find what is left to gain.
    warm = not small and len(names) > 2
    if warm:
        peer.set_params(warm_start=True, max_iter=4)
        peer.coef_, peer.intercept_ = np.array(ours["weights"]), np.array(ours["intercept"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        peer.fit(features, labels)
    best = objective(peer.coef_, peer.intercept_)
    gap = (reached - best) / (np.log(len(names)) - best)
    note = " (from riskmin's weights)" if warm else ""
    cells = (
        path.name,
        ours["status"],
        f"{best:.10f}{note}",
        f"{gap:.0e}",
        f"{ours['seconds']:.2f}",
    )
    print("|", " | ".join(cells), "|", flush=True)


def main() -> None:
    options = arguments(__doc__)
    print("| file | status | scikit-learn's R* | (R - R*) / (R(0) - R*) | seconds |")
    print("|---" * 5 + "|")
    for name in FILES.split():
        if options.only in name:
            compare(options.data / name)


if __name__ == "__main__":
    main()

"""Time and memory against LIBLINEAR, Vowpal Wabbit, scikit-learn and river, at equal accuracy."""

import gzip
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import riskmin
import river.linear_model
import river.optim
from common import PROGRAM, arguments, matrix_of, mean_loss, text_of
from one_pass import generated
from sklearn.linear_model import LogisticRegression, SGDClassifier

FASHION = Path("/usr/share/datasets/fashion-mnist")
WABBIT = """import sys, time, vowpalwabbit
start = time.perf_counter()
vowpalwabbit.Workspace(sys.argv[1] + " --loss_function logistic --quiet").finish()
print(time.perf_counter() - start)"""


def run(*command: object, piped: Path | None = None) -> tuple[float, float, bytes]:
    """Seconds, peak MiB and output. GNU time starts it, or it would inherit this process's peak."""
    with tempfile.NamedTemporaryFile("r") as usage:
        timed = ["/usr/bin/time", "-o", usage.name, "-f", "%e %M", *map(str, command)]
        with subprocess.Popen(["cat", piped or os.devnull], stdout=subprocess.PIPE) as source:
            output = subprocess.check_output(timed, stdin=source.stdout)
        seconds, kilobytes = usage.read().split()
    return float(seconds), float(kilobytes) / 1024, output


def fit(data: Path, *options: object, piped: bool = False) -> tuple[float, float, Any]:
    command = (PROGRAM, "fit", "-" if piped else data, *options, "--json", "-q")
    tries = [run(*command, piped=data if piped else None)]
    while len(tries) < 3 and tries[0][0] < 5:
        tries.append(run(*command, piped=data if piped else None))
    seconds, memory, output = sorted(tries)[len(tries) // 2]
    return seconds, memory, json.loads(output)


def row(work: str, peer: str, ours: float, theirs: float, note: str) -> None:
    print(
        f"| {work} | {peer} | {ours:.2f} | {theirs:.2f} | {theirs / ours:.2g} | {note} |",
        flush=True,
    )


def against_liblinear(data: Path, folder: Path) -> None:
    once = text_of(data / "ijcnn1.trn.bz2")
    (folder / "rows").write_bytes(once * 40)
    ours, memory, summary = fit(folder / "rows", "--no-intercept")
    theirs, peak, _ = run(
        "liblinear-train", "-q", "-s", 0, "-e", 1e-4, folder / "rows", folder / "m"
    )
    weights = np.loadtxt(folder / "m", skiprows=6)
    features, labels = matrix_of(once)
    reached = mean_loss(features, (labels > 0).astype(int), weights, 0)
    reached += float(weights @ weights) / (2 * 40 * len(labels))
    note = (
        f"{memory:.0f} and {peak:.0f} MiB; objective {summary['objective']:.8f} and {reached:.8f}"
    )
    row("ijcnn1 40 times, file to model", "LIBLINEAR", ours, theirs, note)


def against_wabbit(name: str, lines: list[bytes], bits: int, folder: Path) -> None:
    train, test = lines[:-50_000], lines[-50_000:]
    (folder / "rows").write_bytes(b"\n".join(train))
    for part, some in ("train", train), ("test", test):
        (folder / part).write_bytes(
            b"".join(line.replace(b" ", b" | ", 1) + b"\n" for line in some)
        )
    features, labels = matrix_of(b"\n".join(test))
    tries = []
    for rate in 0.1, 0.3, 1:
        learn = f"-d /dev/stdin -b {bits} -l {rate} -f {folder}/m"
        seconds = float(run(sys.executable, "-c", WABBIT, learn, piped=folder / "train")[2])
        run(sys.executable, "-c", WABBIT, f"-d {folder}/test -t -i {folder}/m -p {folder}/out")
        tries.append((np.logaddexp(0, -labels * np.loadtxt(folder / "out")).mean(), seconds))
    ours, _, summary = fit(folder / "rows", piped=True)
    loss = mean_loss(features, (labels > 0).astype(int), summary["weights"], summary["intercept"])
    theirs = float(np.median([seconds for _, seconds in tries]))
    row(name, "Vowpal Wabbit", ours, theirs, f"held-out loss {loss:.5f} and {min(tries)[0]:.5f}")


def dense_lines(rows: int, features: int = 20) -> list[bytes]:
    options = ("--rows", rows, "--features", features, "--condition", 100)
    return subprocess.check_output([str(PROGRAM), "generate", *map(str, options)]).splitlines()


class Race:
    """The time to get within `target` of the least objective."""

    def __init__(self, name: str, features: Any, classes: Any, l2: float, target: float) -> None:
        self.name, self.features, self.classes, self.l2 = name, features, classes, l2
        best = riskmin.Classifier(l2=l2, tolerance=target / 100).fit(features, classes)
        self.goal = self.objective(best.coef_, best.intercept_) + target
        self.ours = self.time([riskmin.Classifier(l2=l2, tolerance=target)])

    def objective(self, weights: Any, intercept: Any) -> float:
        penalty = self.l2 / 2 * float(np.sum(np.square(weights)))
        return mean_loss(self.features, self.classes, weights, intercept) + penalty

    def time(self, efforts: Iterable[Any], limit: float = np.inf) -> float:
        """Of the first estimator that gets there. Each tries harder than the one before."""
        for estimator in efforts:
            start = time.perf_counter()
            estimator.fit(self.features, self.classes)
            seconds = time.perf_counter() - start
            if self.objective(estimator.coef_, estimator.intercept_) <= self.goal:
                return seconds
            if seconds > 0.8 * limit:
                break
        return np.inf

    def against(self, peer: str, settings: dict[str, Iterable[Any]]) -> None:
        best, name = np.inf, "no setting got there"
        for setting, efforts in settings.items():
            if (seconds := self.time(efforts, min(best, 60))) < best:
                best, name = seconds, setting
        row(self.name, peer, self.ours, best, name)

    def batch(self, solver: str, tolerances: Iterable[float]) -> Iterator[Any]:
        strength = 1 / (self.l2 * len(self.classes))
        return (
            LogisticRegression(C=strength, solver=solver, tol=t, max_iter=2000) for t in tolerances
        )


class River:
    """river's fastest way in: data frames of many rows."""

    def __init__(self, rate: float, l2: float) -> None:
        schedule = river.optim.schedulers.InverseScaling(rate, 0.75)
        self.model = river.linear_model.LogisticRegression(
            river.optim.SGD(schedule), l2=l2, intercept_lr=schedule
        )

    def fit(self, features: Any, classes: Any) -> None:
        for first in range(0, len(classes), 2000):
            rows = slice(first, first + 2000)
            self.model.learn_many(pd.DataFrame(features[rows]), pd.Series(classes[rows]))
        self.coef_ = np.array([self.model.weights[j] for j in range(features.shape[1])])
        self.intercept_ = self.model.intercept


def in_memory() -> None:
    rows, width = 2_000_000, 22
    rng = np.random.default_rng(0)
    scales = np.geomspace(1, 0.1, width)
    turn = np.linalg.qr(rng.normal(size=(width, width)))[0]
    white = rng.normal(size=(rows, width))
    classes = (white.sum(axis=1) * 2 / np.sqrt(width) + rng.logistic(size=rows) > 0).astype(int)
    # The target is the exact minimizer's own excess risk.
    race = Race("2M by 22 in memory", white * scales @ turn, classes, 1 / rows, width / (2 * rows))

    def averaged(step: float) -> Iterator[Any]:
        shared = {"loss": "log_loss", "alpha": 1 / rows, "average": True, "shuffle": False}
        for epochs in 1, 2, 3, 5:
            yield SGDClassifier(
                learning_rate="constant", eta0=step, max_iter=epochs, tol=None, **shared
            )

    race.against("averaged SGD", {f"step {s}": averaged(s) for s in (0.01, 0.003, 0.03)})
    solvers = ("newton-cholesky", "lbfgs", "newton-cg")
    tolerances = (1e-3, 3e-4, 1e-4, 3e-5, 1e-5)
    race.against("fastest batch solver", {s: race.batch(s, tolerances) for s in solvers})
    race.against("river, one pass", {f"rate {r}": [River(r, race.l2)] for r in (30, 300)})


def fashion() -> None:
    images, labels = (
        np.frombuffer(gzip.decompress((FASHION / name).read_bytes()), np.uint8, offset=offset)
        for name, offset in (("train-images-idx3-ubyte.gz", 16), ("train-labels-idx1-ubyte.gz", 8))
    )
    race = Race(
        "Fashion-MNIST, softmax, to 1e-3", images.reshape(-1, 784) / 255, labels, 1e-3, 1e-3
    )
    settings = {s: race.batch(s, (3e-3, 1e-3, 3e-4, 1e-4)) for s in ("newton-cg", "lbfgs")}
    race.against("fastest batch solver", dict(settings))


def to_tolerance(path: Path) -> None:
    """The default penalty, to a millionth of the start's gap. LIBLINEAR has no softmax."""
    features, labels = matrix_of(text_of(path))
    names, classes = np.unique(labels, return_inverse=True)
    target = 1e-6 * np.log(len(names))
    race = Race(f"{path.name}, softmax, to 1e-6", features, classes, 1 / len(classes), target)
    # A tenth full or more, the peer is faster on an array.
    if features.nnz > 0.1 * np.prod(features.shape):
        race.features = features.toarray()
    steps = (LogisticRegression(tol=0, max_iter=count) for count in (250, 1000, 4000))
    race.against(
        "fastest batch solver",
        {"newton-cg": race.batch("newton-cg", (1e-5, 1e-6, 1e-7)), "lbfgs": steps},
    )


def growth(folder: Path) -> None:
    def sparse(features: int, entries: int) -> Callable[[], list[bytes]]:
        return lambda: generated(100_000, features, entries)

    print("\n| Pipe, `--memory 32M` | Seconds | Peak MiB |\n|---|---|---|")
    for name, lines in {
        "dense: 400,000 rows, 20 features": lambda: dense_lines(400_000),
        "10 times the rows": lambda: dense_lines(4_000_000),
        "10 times the features": lambda: dense_lines(400_000, 200),
        "sparse: 100,000 rows, 10,000 features, 10 draws a row": sparse(10_000, 10),
        "10 times the features, sparse": sparse(100_000, 10),
        "10 times the draws": sparse(10_000, 100),
    }.items():
        (folder / "rows").write_bytes(b"\n".join(lines()))
        seconds, memory, _ = fit(folder / "rows", "--memory", "32M", piped=True)
        print(f"| {name} | {seconds:.2f} | {memory:.0f} |", flush=True)


def main() -> None:
    options = arguments(__doc__)
    warnings.simplefilter("ignore")
    print("| Work | Peer | Our seconds | Its seconds | Ratio | Note |\n" + "|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        cases: dict[str, Callable[[], None]] = {
            "liblinear": lambda: against_liblinear(options.data, folder),
            "pipe dense": lambda: against_wabbit(
                "pipe, 2M dense rows of 20", dense_lines(2_050_000), 10, folder
            ),
            "pipe narrow": lambda: against_wabbit(
                "pipe, 2M sparse rows, 500 features", generated(2_050_000, 500, 15), 10, folder
            ),
            "pipe wide": lambda: against_wabbit(
                "pipe, 2M sparse rows, 1M features", generated(2_050_000), 20, folder
            ),
            "memory": in_memory,
            "fashion": fashion,
            "softmax mnist": lambda: to_tolerance(options.data / "mnist_t10k.svm.gz"),
            "softmax news": lambda: to_tolerance(options.data / "news20.bz2"),
            "growth": lambda: growth(folder),
        }
        for name, case in cases.items():
            if options.only in name:
                case()


if __name__ == "__main__":
    main()

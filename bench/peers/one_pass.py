"""Held-out loss after one pass over sparse text: riskmin against Vowpal Wabbit at its best rate."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import vowpalwabbit
from common import arguments, fit, matrix_of, mean_loss, text_of
from scipy.special import expit

RATES = (0.03, 0.1, 0.3, 1, 3, 10)


def generated(rows: int, features: int = 1_000_000, entries: int = 30) -> list[bytes]:
    """Indicators with Zipf's frequencies, and labels from a logistic model."""
    rng = np.random.default_rng(0)
    truth = rng.normal(size=features + 1) / 2
    indices = np.sort(np.exp(rng.random((rows, entries)) * np.log(features)).astype(int))
    fresh = np.diff(indices, prepend=0) > 0
    positive = rng.random(rows) < expit((truth[indices] * fresh).sum(axis=1))
    return [
        f"{1 if y else -1} {':1 '.join(map(str, row[keep].tolist()))}:1".encode()
        for y, row, keep in zip(positive, indices, fresh, strict=True)
    ]


def cases(data: Path) -> Iterator[tuple[str, list[bytes], list[bytes]]]:
    def lines(name: str) -> list[bytes]:
        return text_of(data / name).splitlines()

    yield "reuters", lines("reuters.trn.bz2"), lines("reuters.tst.bz2")
    yield "rcv1_small", lines("rcv1_small.svm"), lines("rcv1_small_test.svm")
    news = lines("news20.bz2")
    yield "news20", news[:12000], news[12000:]
    stream = generated(550_000)
    yield "generated", stream[:500_000], stream[500_000:]


def wabbit_loss(folder: Path, classes: list[int], count: int, rate: float) -> float:
    def run(options: str) -> None:
        workspace = vowpalwabbit.Workspace(f"{options} --loss_function logistic --quiet")
        if not workspace.parser_ran:
            workspace.run_parser()
        workspace.finish()

    kind = f"--oaa {count} --probabilities" if count > 2 else "--link logistic"
    run(f"-d {folder}/train -b {21 if count > 2 else 22} -l {rate} {kind} -f {folder}/model")
    run(f"-d {folder}/test -t -i {folder}/model -p {folder}/out {'--probabilities' * (count > 2)}")
    rows = [
        [float(cell.split(":")[-1]) for cell in line.split()]
        for line in (folder / "out").read_text().splitlines()
    ]
    chances = np.array(rows if count > 2 else [[1 - p, p] for (p,) in rows])
    return float(-np.log(chances[np.arange(len(classes)), classes].clip(1e-7)).mean())


def compare(name: str, train: list[bytes], test: list[bytes]) -> None:
    features, labels = matrix_of(b"\n".join(test))
    names, classes = np.unique(labels, return_inverse=True)
    with tempfile.TemporaryDirectory() as place:
        for part, lines in (("train", train), ("test", test)):
            (Path(place) / part).write_bytes(
                b"".join(line.replace(b" ", b" | ", 1) + b"\n" for line in lines)
            )
        best, rate = min(
            (wabbit_loss(Path(place), classes.tolist(), len(names), r), r) for r in RATES
        )
    text = b"\n".join(train)
    losses = []
    for options in ((), ("--l2", "auto"), ("--l2", "auto", "--memory", len(text) // 10)):
        summary = fit("-", *options, stdin=text)
        losses.append(
            f"{mean_loss(features, classes, summary['weights'], summary['intercept']):.4f}"
        )
    print(f"| {name} | {best:.4f} at {rate} | {' | '.join(losses)} |", flush=True)


def main() -> None:
    options = arguments(__doc__)
    print("| data | Vowpal Wabbit | default | `--l2 auto` | the same in a tenth of the memory |")
    print("|---" * 5 + "|")
    for name, train, test in cases(options.data):
        if options.only in name:
            compare(name, train, test)


if __name__ == "__main__":
    main()

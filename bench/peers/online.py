"""Predict a row and then learn it, in Python: against river, and against a fit to all rows."""

import tempfile
import time
from pathlib import Path
from typing import Any

import riskmin
from river import linear_model, optim
from sklearn.metrics import log_loss
from wide import click_log, run_riskmin, write_rows

ROWS = 250_000
RATES = (0.03, 0.1, 0.3)


def loop(model: Any, rows: list[Any], labels: list[bool]) -> tuple[float, float]:
    """Held-out loss, and rows a second."""
    cut = len(rows) * 4 // 5
    start = time.perf_counter()
    for row, label in zip(rows[:cut], labels[:cut], strict=True):
        model.predict_proba_one(row)
        model.learn_one(row, label)
    rate = cut / (time.perf_counter() - start)
    return log_loss(labels[cut:], [model.predict_proba_one(row)[True] for row in rows[cut:]]), rate


def batch_loss(table: Any, positive: Any, cut: int) -> float:
    """The rows are few enough to be held and solved in many passes."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_rows(table[:cut], positive[:cut], folder / "train")
        write_rows(table[cut:], positive[cut:], folder / "test")
        return run_riskmin(folder, ["--l2", "auto"], [folder / "train.csv"])[0]


def main() -> None:
    table, positive = click_log(ROWS)
    labels, cut = positive.tolist(), ROWS * 4 // 5
    levels = table.astype(str).to_dict("records")
    # Its own encoder would make river several times slower, so it gets the indicators for free.
    indicators = [{f"{name}={level}": 1.0 for name, level in row.items()} for row in levels]
    ours = loop(riskmin.OnlineClassifier(), levels, labels)
    theirs = min(
        loop(linear_model.LogisticRegression(optim.AdaGrad(rate)), indicators, labels)
        for rate in RATES
    )
    print("| Learner | Held-out loss | Rows a second |\n|---|---|---|")
    for name, (loss, rate) in ("`OnlineClassifier`", ours), ("river with AdaGrad", theirs):
        print(f"| {name} | {loss:.4f} | {rate:,.0f} |")
    print(f"| `riskmin fit --l2 auto` | {batch_loss(table, positive, cut):.4f} | |")


if __name__ == "__main__":
    main()

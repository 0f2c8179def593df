"""Whether risks, intervals and warnings of a shift hold, on problems whose truth is known."""

import argparse
import io
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from common import fit
from scipy.special import expit

Draw = Callable[[np.random.Generator, int], Any]
SMALL_MEMORY = ("--memory", "64K")
NEW_CELLS = 1_500_000


def piped(table: Any, *options: object) -> Any:
    data = io.BytesIO()
    np.save(data, table)
    return fit("-", *options, stdin=data.getvalue())


def labelled(rng: np.random.Generator, loss: str, margins: Any) -> Any:
    if loss == "logistic":
        return rng.random(len(margins)) < expit(margins)
    if loss == "poisson":
        return rng.poisson(np.exp(margins))
    return margins + rng.normal(size=len(margins))


def losses(loss: str, summary: Any, features: Any, y: Any) -> Any:
    m = features @ summary["weights"] + summary["intercept"]
    if loss == "logistic":
        return np.logaddexp(0, m) - y * m
    if loss == "poisson":
        return np.exp(m) - y * m
    return abs(m - y) / 2 if loss == "quantile" else (m - y) ** 2 / 2


def percent(flags: list[Any]) -> str:
    return f"{np.mean(flags):.1%}" if flags else ""


def few_rows(runs: int) -> None:
    print("| Loss | Rows | Features | Runs | No risk | Risk covered | Risk | On new rows |")
    for loss, rows, width, scale in (
        ("logistic", 150, 60, 1),
        ("logistic", 150, 60, 100),
        ("squared", 100, 50, 1),
        ("poisson", 200, 50, 1),
        ("quantile", 200, 50, 1),
        ("logistic", 2000, 600, 1),
        ("squared", 1500, 600, 1),
    ):
        truth = np.full(width, (1 if loss == "poisson" else 2) / np.sqrt(width))
        found = []
        for seed in range(runs if width < 100 else runs // 5):
            rng = np.random.default_rng(seed)
            features = rng.normal(size=(rows + NEW_CELLS // width, width))
            y = labelled(rng, loss, features @ truth)
            features *= scale
            summary = piped(np.column_stack([features, y])[:rows], "--loss", loss)
            new = losses(loss, summary, features[rows:], y[rows:]).mean()
            found.append((summary["risk"], summary["risk_error"], new))
        known = [(risk, error, new) for risk, error, new in found if risk is not None]
        print(
            f"| {loss}{', columns times 100' * (scale > 1)} | {rows} | {width} | {len(found)}",
            percent([risk is None for risk, _, _ in found]),
            percent([abs(risk - new) < 1.96 * error for risk, error, new in known]),
            f"{np.median([risk for risk, _, _ in known]):.3g}" if known else "",
            f"{np.median([new for _, _, new in known or found]):.3g} |",
            sep=" | ",
        )


def weighted_rows(loss: str, kind: str, rng: np.random.Generator, rows: int) -> Any:
    features = rng.normal(size=(rows, 3))
    y = labelled(rng, loss, features @ [1, -0.5, 0] - 2)
    weights = {
        "lognormal": np.exp(1.5 * rng.normal(size=rows)),
        "1% have 100": np.where(rng.random(rows) < 0.01, 100, 1),
        "positives have 10": np.where(y > 0, 10, 1),
    }
    return np.column_stack([features, weights[kind], y])


def uneven_weights(runs: int) -> None:
    print("\n| Loss | Weights | Memory | Weights covered | Risk covered |")
    for loss, kind in (
        ("squared", "lognormal"),
        ("squared", "1% have 100"),
        ("logistic", "lognormal"),
        ("logistic", "positives have 10"),
    ):
        draw: Draw = partial(weighted_rows, loss, kind)
        new = draw(np.random.default_rng(runs), 1_000_000)
        for memory in (), SMALL_MEMORY:
            weights, risks = [], []
            for seed in range(runs):
                options = "--loss", loss, "--weight", 4, "--standard-errors", *memory
                summary = piped(draw(np.random.default_rng(seed), 50_000), *options)
                off = np.abs(np.subtract(summary["weights"], [1, -0.5, 0]))
                weights.append(np.mean(off < 1.96 * np.array(summary["standard_errors"])))
                risk = np.average(losses(loss, summary, new[:, :3], new[:, 4]), weights=new[:, 3])
                risks.append(abs(summary["risk"] - risk) < 1.96 * summary["risk_error"])
            row = loss, kind, "64K" if memory else "all rows", percent(weights), percent(risks)
            print("|", " | ".join(row), "|")


def shifts(runs: int) -> None:
    print("\n| Margin | Rows | Runs | Reported | Reported with 64K |")
    for name, rows, count, before, after in (
        ("x", 60_000, runs, (1, 0), (1, 0)),
        ("x - 7", 60_000, runs, (1, -7), (1, -7)),
        ("x - 9.7", 200_000, runs, (1, -9.7), (1, -9.7)),
        ("x, then -x", 60_000, runs // 10, (1, 0), (-1, 0)),
        ("x, then x + 0.5", 60_000, runs // 10, (1, 0), (1, 0.5)),
        ("x - 7, then x - 4", 60_000, runs // 10, (1, -7), (1, -4)),
    ):
        alarms: dict[tuple[str, ...], list[bool]] = {(): [], SMALL_MEMORY: []}
        for seed in range(count):
            rng = np.random.default_rng(seed)
            features = rng.normal(size=(rows, 3))
            changed = np.arange(rows) > rng.uniform(0.2, 0.8) * rows
            slope, intercept = np.where(changed, np.c_[list(after)], np.c_[list(before)])
            y = labelled(rng, "logistic", slope * features[:, 0] + intercept)
            for memory, flags in alarms.items():
                summary = piped(np.column_stack([features, y]), "--loss", "logistic", *memory)
                flags.append(any("sorted" in warning for warning in summary["warnings"]))
        print(f"| {name} | {rows:,} | {count} |", " | ".join(map(percent, alarms.values())), "|")


def main() -> None:
    tables = {table.__name__: table for table in (few_rows, uneven_weights, shifts)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=tables, help="one table")
    parser.add_argument("--runs", type=int, default=300, help="seeds for each case")
    given = parser.parse_args()
    for name, table in tables.items():
        if given.only in (None, name):
            table(given.runs)


if __name__ == "__main__":
    main()

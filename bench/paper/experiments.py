"""The experiments of Bollapragada, Byrd and Nocedal (2018) on a synthetic set and on given files.

A file is LIBSVM text, or a CSV table of numbers with the label last and any Id column left out.
More than two labels become even against odd. Columns that reach beyond 2 are scaled to a largest
entry of 1, since the paper's methods do no scaling.
"""

import argparse
import io
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.datasets import dump_svmlight_file, load_svmlight_file
from sklearn.preprocessing import maxabs_scale

BUILD = Path(__file__).parents[2] / "build"
SYNTHETIC = ("generate", "--rows", "7000", "--features", "50", "--condition", "100")
COLOURS = {"inner product": "#0072b2", "norm": "#d55e00", "pooled": "#009e73"}
AXES = {
    "epochs": "effective gradient evaluations",
    "iteration": "iteration",
    "error": "R - R*",
    "batch": "batch size, % of N",
    "step": "step",
    "angle": "angle of the step to the true gradient, degrees",
}


def prepare(path: Path | None, out: Path) -> None:
    if path is None:
        out.write_bytes(subprocess.check_output([BUILD / "riskmin", *SYNTHETIC]))
        return
    if ".csv" in path.suffixes:
        table = pd.read_csv(path).drop(columns="Id", errors="ignore").to_numpy(dtype=float)
        features, labels = table[:, :-1], table[:, -1]
    else:
        features, labels = load_svmlight_file(path)
    if len(np.unique(labels)) > 2:
        labels = labels % 2
    if abs(features).max() > 2:
        features = maxabs_scale(features)
    dump_svmlight_file(features, labels, str(out), zero_based=False)


def plot(name: str, runs: Any, path: Path) -> None:
    figure, grid = plt.subplots(2, 3, figsize=(13, 7), layout="constrained")
    panels = [("epochs", "error"), *(("iteration", y) for y in ("error", "batch", "step", "angle"))]
    for axes, (x, y) in zip(grid.flat, panels, strict=False):
        for run, rows in runs:
            fixed = "fixed" in run
            axes.plot(
                rows[x],
                rows[y].clip(lower=1e-12),
                "--" if fixed else "-",
                color=COLOURS[run.split(";")[0]],
                linewidth=0.7 if y == "angle" else 1.3,
                label=run + (f" $2^{{{np.log2(rows.step.iloc[0]):.0f}}}$" if fixed else ""),
            )
        axes.set(xlabel=AXES[x], ylabel=AXES[y], yscale="linear" if y == "angle" else "log")
        axes.set_xscale("linear" if x == "epochs" else "log")
    grid[1, 2].axis("off")
    grid[1, 2].legend(*grid[0, 0].get_legend_handles_labels(), loc="center", title=name)
    figure.savefig(path, dpi=72)
    plt.close(figure)


def print_rows(name: str, runs: Any) -> None:
    for run, rows in runs:
        last = rows.iloc[-1]
        step = f" 2^{np.log2(last.step):.0f}" if "fixed" in run else ""
        sampled = rows.angle[rows.batch < 100].mean()
        print(
            f"| {name} | {run}{step} | {last.error:.1e} | {last.epochs:.0f} | {last.iteration} "
            f"| {last.batch:.0f}% | {sampled:.0f}° |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="*")
    parser.add_argument("-o", "--output", type=Path, default=BUILD / "paper", help="for the plots")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    print("| Data | Run | R - R* | Epochs | Iterations | Last batch | Mean angle |")
    print("|---" * 7 + "|")
    for path in (None, *options.files):
        name = "synthetic" if path is None else path.name.split(".")[0]
        with tempfile.NamedTemporaryFile() as file:
            prepare(path, Path(file.name))
            text = subprocess.check_output([BUILD / "bench" / "paper", file.name])
        runs = pd.read_csv(io.BytesIO(text)).groupby("run", sort=False)
        plot(name, runs, options.output / f"{name}.png")
        print_rows(name, runs)


if __name__ == "__main__":
    main()

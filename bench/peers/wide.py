"""Logs of categories, from a pipe to a model: riskmin against Vowpal Wabbit at its best rate."""

import itertools
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd
from common import PROGRAM, arguments
from scipy.special import expit

HASH_BITS = 22
RATES = (0.01, 0.03, 0.1, 0.3, 1, 3, 10)
FIRST_RATE = 0.1
MEGABYTE = 1e6
MEMORY = 64_000_000
BYTES_PER_FEATURE = 40
BYTES_BESIDES = 30_000_000
LONGER = 10
TIMED_RUNS = 3
LONGEST_REPEATED = 5  # Seconds.
# The native parser reads the text. The time leaves out the start of Python.
WABBIT = """import sys, time, vowpalwabbit
start = time.perf_counter()
workspace = vowpalwabbit.Workspace(sys.argv[1] + " --loss_function logistic --quiet")
if not workspace.parser_ran:
    workspace.run_parser()
workspace.finish()
print(time.perf_counter() - start)"""

Log = tuple[pd.DataFrame, Any]  # Levels as whole numbers, and whether each label is positive.


@dataclass
class Case:
    name: str
    log: Callable[[], Log]
    pairs: bool = False
    longer: bool = False  # Whether it is also run on many times the rows.


@dataclass
class Usage:
    seconds: float
    peak: float  # In bytes.
    output: bytes


def zipf_levels(rng: np.random.Generator, levels: int, rows: int) -> Any:
    cumulative = np.cumsum(1 / np.arange(1, levels + 1) ** 1.1)
    return cumulative.searchsorted(rng.random(rows) * cumulative[-1])


def click_log(rows: int = 2_000_000) -> Log:
    """18 fields of 4 to 400,000 levels, whose effects are strong, weak or absent."""
    rng = np.random.default_rng(0)
    spreads = (0.4, 0.03, 0.2, 0, 0.6, 0.1)
    table, margins = pd.DataFrame(), np.full(rows, -1.5)
    for k, levels in enumerate(np.geomspace(4, 400_000, 18).astype(int)):
        table[f"c{k}"] = column = zipf_levels(rng, levels, rows)
        margins += spreads[k % len(spreads)] * rng.standard_normal(levels)[column]
    return table, rng.random(rows) < expit(margins)


def log_with_pairs(rows: int = 1_000_000) -> Log:
    """10 fields of 5 to 5,000 levels. Four of the 45 pairs explain more than the fields do."""
    rng = np.random.default_rng(1)
    sizes = np.geomspace(5, 5000, 10).astype(int)
    columns = [zipf_levels(rng, levels, rows) for levels in sizes]
    margins = np.full(rows, -1.0)
    for levels, column in zip(sizes, columns, strict=True):
        margins += 0.2 * rng.standard_normal(levels)[column]
    for a, b in (0, 7), (1, 4), (2, 9), (3, 5):
        margins += 0.6 * rng.standard_normal((sizes[a], sizes[b]))[columns[a], columns[b]]
    table = pd.DataFrame({f"c{k}": column for k, column in enumerate(columns)})
    return table, rng.random(rows) < expit(margins)


def public_log(path: Path, label: str) -> Log:
    """Shuffled, with every column as categories. A label of many values is cut at its median."""
    table = pd.read_csv(path).sample(frac=1, random_state=0)
    labels = table.pop(label)
    cut = labels.min() if labels.nunique() == 2 else labels.median()
    return table.apply(lambda column: pd.factorize(column)[0]), (labels > cut).to_numpy()


def cases(data: Path) -> Iterator[Case]:
    yield Case("click log", click_log, longer=True)
    yield Case("click log, all pairs", click_log, pairs=True)
    yield Case("log where pairs matter, all pairs", log_with_pairs, pairs=True)
    yield Case("insteval", partial(public_log, data / "insteval.csv", "y"))
    amazon = partial(public_log, data / "amazon_access.csv", "ACTION")
    yield Case("amazon_access", amazon)
    yield Case("amazon_access, all pairs", amazon, pairs=True)


def write_rows(table: pd.DataFrame, positive: Any, stem: Path) -> None:
    """As CSV, and for Vowpal Wabbit with a namespace for each field."""
    tokens = np.array([f"v{level:x}" for level in range(table.max().max() + 1)], dtype=object)
    rows = zip(*(tokens[table[name].to_numpy()] for name in table), strict=True)
    spaces = " ".join(f"|{letter} %s" for letter in ascii_lowercase[: table.shape[1]])
    with stem.with_suffix(".csv").open("w") as csv, stem.with_suffix(".vw").open("w") as wabbit:
        csv.write(",".join([*table.columns, "y"]) + "\n")
        for row, label in zip(rows, positive.tolist(), strict=True):
            csv.write(f"{','.join(row)},{int(label)}\n")
            wabbit.write(f"{1 if label else -1} {spaces % row}\n")


def run(command: list[object], piped: list[Path]) -> Usage:
    """GNU time starts it, or it would inherit this process's peak."""
    with tempfile.NamedTemporaryFile("r") as usage:
        timed = ["/usr/bin/time", "-o", usage.name, "-f", "%M", *map(str, command)]
        start = time.perf_counter()
        with subprocess.Popen(["cat", os.devnull, *piped], stdout=subprocess.PIPE) as source:
            output = subprocess.check_output(timed, stdin=source.stdout)
        return Usage(time.perf_counter() - start, 1024 * float(usage.read()), output)


def run_wabbit(folder: Path, pairs: list[str], rate: float, positive: Any) -> tuple[float, float]:
    """Held-out loss and seconds."""
    model, margins = folder / "wabbit", folder / "margins"
    learn = f"-d /dev/stdin -b {HASH_BITS} -l {rate} -f {model} {' '.join(pairs)}"
    seconds = float(run([sys.executable, "-c", WABBIT, learn], [folder / "train.vw"]).output)
    run([sys.executable, "-c", WABBIT, f"-d {folder}/test.vw -t -i {model} -p {margins}"], [])
    signs = np.where(positive, 1, -1)
    return float(np.logaddexp(0, -signs * np.loadtxt(margins)).mean()), seconds


def best_wabbit(folder: Path, pairs: list[str], positive: Any) -> tuple[float, float, float]:
    """Loss, rate and seconds. It walks along the rates until both neighbours are worse."""
    tried: dict[int, tuple[float, float]] = {}
    best = RATES.index(FIRST_RATE)
    while untried := {k for k in (best - 1, best, best + 1) if 0 <= k < len(RATES)} - set(tried):
        tried |= {k: run_wabbit(folder, pairs, RATES[k], positive) for k in untried}
        best = min(tried, key=lambda k: tried[k][0])
    return tried[best][0], RATES[best], statistics.median(result[1] for result in tried.values())


def run_riskmin(folder: Path, options: list[str], piped: list[Path]) -> tuple[float, Usage, float]:
    """Held-out loss, the median run, and the bound on its peak memory."""
    model = folder / "model.json"
    command: list[object] = [PROGRAM, "fit", "-", "--label", "y", "--hash-bits", HASH_BITS]
    command += ["--compact", "--memory", MEMORY, "--model", model, "--quiet", *options]
    runs = [run(command, piped)]
    while len(runs) < TIMED_RUNS and runs[0].seconds < LONGEST_REPEATED:
        runs.append(run(command, piped))
    score = json.loads(run([PROGRAM, "predict", model, folder / "test.csv", "--json"], []).output)
    features = len(json.loads(model.read_bytes())["weights"])
    median = sorted(runs, key=lambda usage: usage.seconds)[len(runs) // 2]
    return score["loss"], median, MEMORY + BYTES_PER_FEATURE * features + BYTES_BESIDES


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def cells_of(loss: float, usage: Usage, bound: float) -> list[str]:
    memory = f"{usage.peak / MEGABYTE:.0f} of {bound / MEGABYTE:.0f}"
    return [f"{loss:.4f}", f"{usage.seconds:.2f}", memory]


def compare(case: Case, folder: Path) -> None:
    table, positive = case.log()
    cut = len(positive) * 4 // 5
    write_rows(table[:cut], positive[:cut], folder / "train")
    write_rows(table[cut:], positive[cut:], folder / "test")
    # `-q ::` would also pair each field with itself.
    letters = ascii_lowercase[: table.shape[1]] if case.pairs else ""
    pairs = [f"-q {a}{b}" for a, b in itertools.combinations(letters, 2)]
    loss, rate, seconds = best_wabbit(folder, pairs, positive[cut:])
    train = folder / "train.csv"
    for penalty in "auto", "default":
        options = ["--interactions", "all"] * case.pairs + ["--l2", "auto"] * (penalty == "auto")
        ours = run_riskmin(folder, options, [train])
        theirs = f"{loss:.4f} at {rate}", f"{seconds:.2f}", f"{seconds / ours[1].seconds:.1f}"
        print_row(case.name, penalty, *cells_of(*ours), *theirs)
    if case.longer:
        # The same rows again bring no new features, and their loss says nothing.
        (folder / "again.csv").write_bytes(train.read_bytes().partition(b"\n")[2])
        piped = [train, *[folder / "again.csv"] * (LONGER - 1)]
        cells = cells_of(*run_riskmin(folder, ["--l2", "auto"], piped))
        print_row(f"{case.name}, its rows {LONGER} times", "auto", "", *cells[1:], "", "", "")


def main() -> None:
    options = arguments(__doc__)
    heads = "`--l2`", "held-out loss", "seconds", "peak MB, of those allowed"
    print_row("data", *heads, "Vowpal Wabbit's loss", "its seconds", "ratio")
    print("|---" * 8 + "|")
    for case in cases(options.data):
        if options.only in case.name:
            with tempfile.TemporaryDirectory() as folder:
                compare(case, Path(folder))


if __name__ == "__main__":
    main()

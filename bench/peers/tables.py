"""From a Parquet file to a Poisson model, against glum; and a numeric frame against its array."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

LEVELS = {"region": 22, "brand": 11, "area": 6, "power": 12, "fuel": 2}
NUMBERS = ("age", "vehicle_age", "bonus_malus", "density")
ROWS_IN_GROUP = 1_000_000
REPEATS = 3


def write_policies(path: Path, rows: int) -> None:
    """Claim counts, with columns like those of a motor insurer's table."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    rng = np.random.default_rng(0)
    effects = {name: rng.normal(0, 0.2, levels) for name, levels in LEVELS.items()}

    def group(size: int) -> Any:
        columns: dict[str, Any] = {
            "age": rng.integers(18, 90, size),
            "vehicle_age": rng.poisson(7, size),
            "bonus_malus": 50 + rng.geometric(0.1, size),
            "density": rng.normal(6, 2, size),
            "exposure": rng.uniform(0.05, 1, size),
        }
        margin = -3 - 0.005 * columns["age"] + 0.015 * columns["bonus_malus"]
        margin += 0.04 * columns["density"] - 0.01 * columns["vehicle_age"]
        for name, levels in LEVELS.items():
            codes = (levels * rng.random(size) ** 2).astype(np.int32)
            margin += effects[name][codes]
            names = [f"{name}_{chr(ord('a') + level)}" for level in range(levels)]
            columns[name] = pa.DictionaryArray.from_arrays(codes, names)
        return pa.table(columns | {"claims": rng.poisson(columns["exposure"] * np.exp(margin))})

    with pq.ParquetWriter(path, group(1).schema) as writer:
        for start in range(0, rows, ROWS_IN_GROUP):
            writer.write_table(group(min(ROWS_IN_GROUP, rows - start)))


def with_riskmin() -> Callable[[str], dict[str, float]]:
    import pyarrow.parquet  # noqa: F401
    import riskmin

    def fit(path: str) -> dict[str, float]:
        model = riskmin.fit(path, label="claims", exposure="exposure")
        return dict(zip(model.feature_names_, model.coef_, strict=True))

    return fit


def with_glum() -> Callable[[str], dict[str, float]]:
    import pandas as pd
    from glum import GeneralizedLinearRegressor

    def fit(path: str) -> dict[str, float]:
        frame = pd.read_parquet(path)
        claims, offset = frame.pop("claims"), np.log(frame.pop("exposure"))
        model = GeneralizedLinearRegressor(family="poisson", alpha=1 / len(frame), l1_ratio=0)
        model.fit(frame, claims, offset=offset)
        return dict(zip(model.feature_names_, model.coef_, strict=True))

    return fit


def megabytes(name: str) -> float:
    """Unlike getrusage's, these counts begin anew with the program."""
    status = dict(line.split(":") for line in Path("/proc/self/status").read_text().splitlines())
    return int(status[name].split()[0]) * 1024 / 1e6


def measure(solver: str, path: str) -> None:
    """In a process of its own. The clock starts after the imports."""
    fit = with_glum() if solver == "glum" else with_riskmin()
    imported, start = megabytes("VmRSS"), time.perf_counter()
    weights = fit(path)
    seconds, peak = time.perf_counter() - start, megabytes("VmHWM")
    slopes = [weights[name] for name in NUMBERS]
    print(json.dumps({"seconds": seconds, "peak": peak, "imported": imported, "slopes": slopes}))


def quickest(solver: str, path: Path) -> Any:
    command = [sys.executable, __file__, "--measure", solver, str(path)]
    runs = [subprocess.run(command, stdout=subprocess.PIPE, check=True) for _ in range(REPEATS)]
    return min((json.loads(run.stdout) for run in runs), key=lambda run: run["seconds"])


def compare_parquet(rows: int) -> None:
    print("| Solver | Seconds | Ratio | Peak MB | Ratio | Without imports | Slopes differ by |")
    print("|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "policies.parquet"
        write_policies(path, rows)
        peer = quickest("glum", path)
        for solver in "glum", "riskmin":
            run = peer if solver == "glum" else quickest(solver, path)
            own = (peer["peak"] - peer["imported"]) / (run["peak"] - run["imported"])
            apart = np.abs(np.divide(run["slopes"], peer["slopes"]) - 1).max()
            print(
                f"| {solver} | {run['seconds']:.2f}"
                f" | {peer['seconds'] / run['seconds']:.1f} | {run['peak']:.0f}"
                f" | {peer['peak'] / run['peak']:.1f} | {own:.1f} | {apart:.0e} |",
                flush=True,
            )


def compare_frames(rows: int, width: int = 20) -> None:
    import pandas as pd
    import polars as pl
    import riskmin

    rng = np.random.default_rng(0)
    by_row = rng.normal(size=(rows, width))
    y = (by_row @ rng.normal(0, 0.3, width) + rng.logistic(size=rows) > 0).astype(float)
    by_column = np.asfortranarray(by_row)
    columns = {f"x{j}": by_column[:, j] for j in range(width)}
    frame, labelled = pd.DataFrame(columns), columns | {"y": y}
    pandas, polars = pd.DataFrame(labelled), pl.DataFrame(labelled)
    cases: dict[str, Callable[[], object]] = {
        "`Classifier`, the frame's array": lambda: riskmin.Classifier().fit(by_column, y),
        "`Classifier`, an array in row order": lambda: riskmin.Classifier().fit(by_row, y),
        "`Classifier`, pandas": lambda: riskmin.Classifier().fit(frame, y),
        "`riskmin.fit`, pandas": lambda: riskmin.fit(pandas),
        "`riskmin.fit`, Polars": lambda: riskmin.fit(polars),
    }
    seconds = dict.fromkeys(cases, np.inf)
    for _ in range(2 * REPEATS):
        for name, fit in cases.items():
            start = time.perf_counter()
            fit()
            seconds[name] = min(seconds[name], time.perf_counter() - start)
    print("\n| Fit | Seconds | Over the array's |\n|---|---|---|")
    for name, taken in seconds.items():
        print(f"| {name} | {taken:.3f} | {taken / next(iter(seconds.values())):.2f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=float, default=1e7, help="the frames have a fifth of them")
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.measure:
        measure(*args.measure)
        return
    compare_parquet(int(args.rows))
    compare_frames(int(args.rows) // 5)


if __name__ == "__main__":
    main()

"""How much sooner `minimize` ends with several Python workers, when a call takes 20 ms."""

import time
import warnings
from typing import Any

import numpy as np
import riskmin

CALL_SECONDS = 0.02
LONG_RUN = 10_000
KINDS = ("smooth", "jumps", "limited")
PRICES = np.array([2, 3, 5, 1.5, 4])


def simulator(kind: str, sleeps: bool) -> Any:
    def call(x: Any, rng: np.random.Generator) -> Any:
        end = time.process_time() + (0 if sleeps else CALL_SECONDS)
        time.sleep(CALL_SECONDS if sleeps else 0)
        while time.process_time() < end:
            pass
        demand = 10 * rng.exponential(size=len(x))
        if kind == "smooth":
            return np.sum(PRICES * (x - demand) ** 2)
        if kind == "jumps":
            return np.sum(x + 10 * PRICES * (demand > x))
        return x @ PRICES, [np.maximum(demand - x, 0).sum()]

    return call


def run(kind: str, sleeps: bool, calls: int, workers: int) -> tuple[float, Any]:
    limits: dict[str, Any] = (
        {"mean_at_most": [10], "integrality": True} if kind == "limited" else {}
    )
    start = time.perf_counter()
    result = riskmin.minimize(
        simulator(kind, sleeps),
        np.full(len(PRICES), 5),
        bounds=[(0, None)] * len(PRICES),
        max_calls=calls,
        workers=workers,
        progress=False,
        **limits,
    )
    return time.perf_counter() - start, result


def main() -> None:
    warnings.simplefilter("ignore")
    print("| Simulator | A call | Calls | Workers | Times as fast as one |\n" + "|---" * 5 + "|")
    for sleeps, calls, workers in ((False, 500, 2), (True, 2000, 16)):
        for kind in KINDS:
            (alone, one), (shared, many) = (
                run(kind, sleeps, calls, count) for count in (1, workers)
            )
            if not np.array_equal(one.x, many.x):
                raise SystemExit(f"{workers} workers gave another answer than one")
            manner = "sleeps" if sleeps else "computes"
            print(f"| {kind} | {manner} | {calls} | {workers} | {alone / shared:.2f} |", flush=True)
    # One worker would take minutes, and cannot take less than its sleeps.
    for kind in KINDS:
        seconds, result = run(kind, True, LONG_RUN, 16)
        print(
            f"| {kind} | sleeps | {LONG_RUN} | 16 | {result.calls * CALL_SECONDS / seconds:.2f} |"
        )


if __name__ == "__main__":
    main()

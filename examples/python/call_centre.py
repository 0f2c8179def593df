"""The cheapest shifts of a call centre whose callers wait little and seldom hang up.

It needs `pip install simpy`, and takes about a minute. If it is stopped, run it again to go on.
"""

import sys
from collections.abc import Generator
from pathlib import Path
from typing import Any

import numpy as np
import riskmin
import simpy

Process = Generator[Any, Any, None]

CALLS_AN_HOUR = (40, 90, 60)  # In each shift.
WAGES = np.array([60, 60, 75])  # Of an agent for a shift.
SHIFT, TALK, PATIENCE = 180, 5, 6  # Minutes. The last two are means.
LIMITS = (0.5, 0.04)  # On the mean wait in minutes, and on the share of callers who hang up.


def day(agents: Any, rng: np.random.Generator) -> tuple[float, list[float]]:
    env = simpy.Environment()
    desks = simpy.PriorityResource(env, capacity=int(agents.max()))
    waits: list[float] = []
    hung_up: list[bool] = []

    def caller(arrival: float, talk: float, patience: float) -> Process:
        yield env.timeout(arrival)
        with desks.request(priority=1) as turn:
            yield turn | env.timeout(patience)
            waits.append(env.now - arrival)
            hung_up.append(not turn.triggered)
            if turn.triggered:
                yield env.timeout(talk)

    def empty_desk(begin: float) -> Process:
        yield env.timeout(begin)
        with desks.request(priority=0) as turn:
            yield turn
            yield env.timeout(max(0, begin + SHIFT - env.now))

    for shift, rate in enumerate(CALLS_AN_HOUR):
        for _ in range(int(agents.max() - agents[shift])):
            env.process(empty_desk(shift * SHIFT))
        # All is drawn in advance, so that every staffing meets the same callers.
        for arrival in SHIFT * (shift + rng.random(rng.poisson(rate * SHIFT / 60))):
            env.process(caller(arrival, rng.exponential(TALK), rng.exponential(PATIENCE)))
    env.run()
    return float(WAGES @ agents), [float(np.mean(waits)), float(np.mean(hung_up))]


def main(max_calls: int = 2000) -> Any:
    checkpoint = Path("call_centre.ckpt")
    result = riskmin.minimize(
        day,
        [15, 15, 15],
        bounds=[(1, 30)] * 3,
        integrality=True,
        mean_at_most=LIMITS,
        max_calls=max_calls,
        workers=-1,
        checkpoint=checkpoint,
        resume=checkpoint if checkpoint.exists() else None,
    )
    checkpoint.unlink()
    print(result.message)
    print(f"agents {result.x.astype(int)} cost {result.fun:.0f} a day")
    print(f"mean wait {result.means[0]:.2f} minutes, and {result.means[1]:.1%} hang up")
    return result


if __name__ == "__main__":
    sys.exit(not main().success)

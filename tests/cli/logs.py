"""A generated log of categories whose truth is known."""

import math
import random

SPREADS = {"user": 0.6, "page": 0.3, "noise": 0}
LEVELS = {"user": 1500, "page": 30, "noise": 700}


def label_of(rng, loss, margin):
    if loss == "logistic":
        return int(rng.random() * (1 + math.exp(-margin)) < 1)
    if loss == "softmax":
        return rng.choices("abc", [math.exp(margin), 1, math.exp(-margin)])[0]
    if loss == "poisson":
        count, wait = 0, rng.expovariate(1)
        while wait < math.exp(margin):
            count, wait = count + 1, wait + rng.expovariate(1)
        return count
    return margin + rng.gauss(0, 1)


def log_rows(count, loss="logistic", seed=1, truth=0):
    """Three categories, two numbers that vary together, and the label."""
    known = random.Random(truth)
    effects = {k: [known.gauss(0, SPREADS[k]) for _ in range(n)] for k, n in LEVELS.items()}
    rng = random.Random(seed)
    for _ in range(count):
        levels = {name: int(size * rng.random() ** 2) for name, size in LEVELS.items()}
        a, b = rng.gauss(0, 1), rng.gauss(0, 1)
        margin = sum(effects[name][level] for name, level in levels.items()) + (a + b) / 3
        row = {name: f"v{level}" for name, level in levels.items()}
        yield row | {"price": 20 + a, "cost": 10 + a + b / 3, "y": label_of(rng, loss, margin)}


def table(rows):
    rows = list(rows)
    lines = [rows[0].keys(), *(map(str, row.values()) for row in rows)]
    return "".join(",".join(line) + "\n" for line in lines).encode()

"""The runs of the command whose files are stored, their data, and their exact answers.

Stored files depend on these rows and options, so add new cases and leave the old ones as they are.
"""

import contextlib
import json
import math
import os
import random
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

RELEASES = sorted((Path(__file__).parents[1] / "files").glob("[0-9]*"))
# This budget is already spent, so a resumed run reports the stored state and does no work.
AT_REST = ("--max-iterations", "1")


class Row(NamedTuple):
    cells: dict
    label: float | str
    weight: float = 1


def uniform(rng):
    """From -1 to 1. Python promises the sequence of `random`, and of no other method."""
    return round(2 * rng.random() - 1, 3)


def pick(rng, choices):
    return choices[int(len(choices) * rng.random())]


def narrow(rng):
    cells = {str(j): uniform(rng) for j in range(1, 7)}
    return Row(cells, round(1 + 2 * cells["1"] - cells["2"] + cells["5"] / 2 + uniform(rng), 3))


def faint(rng):
    """The label is mostly noise, so a penalty far above the default predicts best."""
    cells = {str(j): uniform(rng) for j in range(1, 21)}
    return Row(cells, round(cells["1"] / 5 + uniform(rng), 3))


def wide(rng):
    """Each row has one of 520 features, so each weight has a closed form."""
    j = pick(rng, range(1, 521))
    return Row({str(j): 1}, round(j % 5 - 2 + uniform(rng) / 10, 3))


def table(rng):
    """It has a column far from zero, a category, missing cells and sample weights."""
    effects = {"Oslo": 1, "Lima": -1, "Zürich": 0, None: 2}
    year, size, city = 5000 + uniform(rng), uniform(rng), pick(rng, list(effects))
    label = round(year - 5000 + 2 * size + effects[city] + uniform(rng), 3)
    cells = {"year": round(year, 3), "size": size if rng.random() < 0.9 else None, "city": city}
    return Row(cells, label, pick(rng, (1, 2)))


def unweighted_table(rng):
    return table(rng)._replace(weight=1)


def classes(rng):
    cells = {"a": uniform(rng), "b": uniform(rng)}
    scores = {"red": cells["a"], "green": cells["b"], "blue": 0}
    return Row(cells, max(scores, key=lambda name: scores[name] + 2 * uniform(rng)))


def clicks(rng):
    row = unweighted_table(rng)
    return row._replace(label="yes" if row.label + 4 * uniform(rng) > 0 else "no")


def counts(rng):
    row = narrow(rng)
    return row._replace(label=max(0, round(row.label)))


def words(rng):
    chosen = {pick(rng, ("spam", "ham", "eggs")): 1, pick(rng, ("17", "4000000000")): 2}
    return Row(chosen, 1 if ("spam" in chosen) + 2 * uniform(rng) > 0 else -1)


def libsvm(rows):
    lines = (" ".join([str(r.label), *(f"{k}:{v}" for k, v in r.cells.items())]) for r in rows)
    return "".join(line + "\n" for line in lines)


def csv(rows):
    weighted = any(row.weight != 1 for row in rows)
    lines = [[*row.cells.values(), *[row.weight] * weighted, row.label] for row in rows]
    header = [[*row.cells, *["w"] * weighted, "y"] for row in rows[:1]]
    return "".join(",".join("" if v is None else str(v) for v in x) + "\n" for x in header + lines)


def jsonl(rows):
    return "".join(json.dumps(row.cells | {"y": row.label}) + "\n" for row in rows)


@dataclass(frozen=True)
class Run:
    draw: Callable
    write: Callable
    options: str
    total: int
    stored: int | None = None  # How many rows of a stream the checkpoint has. None for a file.
    stop: int | None = None  # After how many iterations the run on a file was stopped.

    def rows(self, seed=1):
        rng = random.Random(seed)
        return [self.draw(rng) for _ in range(self.total)]

    def text(self, rows):
        return self.write(rows).encode()


STREAMS = {
    "narrow": Run(narrow, libsvm, "--memory 32K --standard-errors", 1650, 1450),
    "wide": Run(wide, libsvm, "--memory 8K --l2 1e-4 --no-intercept", 1500, 1350),
    "table": Run(table, csv, "--memory 32K --l2 0 --weight w", 1700, 1500),
    "hashed": Run(unweighted_table, jsonl, "--memory 32K --l2 0 --hash-bits 4", 1700, 1500),
    "softmax": Run(classes, csv, "--memory 16K", 1250, 1100),
}
# Nothing is folded in these: one ended within its first lines, and the other before any.
YOUNG_STREAMS = {
    "short": Run(table, csv, "--l2 0 --weight w", 400, 200),
    "not-begun": Run(narrow, libsvm, "--l2 0.25 --no-intercept", 400, 0),
}
FILES = {
    "file": Run(narrow, libsvm, "--l2 0.01 --seed 5", 2000, stop=3),
    "l2-auto": Run(faint, libsvm, "--l2 auto", 300, stop=2),
    "inner-product": Run(narrow, libsvm, "--method inner-product --theta 0.7 --nu 4", 500, stop=25),
    "norm": Run(narrow, libsvm, "--method norm --theta 0.8 --step 0.5", 500, stop=15),
}
# Two ranks take the rows in turn.
SHARDS = {
    "shards-of-streams": Run(narrow, libsvm, "--memory 32K", 3300, 2900),
    "shards-of-files": Run(narrow, libsvm, "--l2 0.01", 2000, stop=3),
}
MODELS = {
    "table": Run(table, csv, "--weight w --standard-errors", 200),
    "logistic": Run(clicks, jsonl, "", 200),
    "sparse": Run(narrow, libsvm, "--l1 0.05", 200),
    "poisson": Run(counts, libsvm, "--loss poisson", 200),
    "huber": Run(narrow, libsvm, "--loss huber --huber-delta 0.5", 200),
    "quantile": Run(narrow, libsvm, "--loss quantile --quantile 0.8", 200),
    "hashed-table": Run(clicks, csv, "--hash-bits 5", 200),
    "hashed-words": Run(words, libsvm, "--hash-bits 5", 200),
    "softmax": Run(classes, csv, "--standard-errors", 200),
}


def new_rows(run):
    """Rows to predict, which no model has seen."""
    return run.rows(seed=2)[:20]


@contextlib.contextmanager
def shards(folder, run, rows):
    """Gives the name, within `folder`, of two files or pipes that share the rows."""
    writers = []
    for rank in range(2):
        path = folder / f"part-{rank}"
        path.unlink(missing_ok=True)
        if run.stored is None:
            path.write_bytes(run.text(rows[rank::2]))
            continue
        text = folder / f"text-{rank}"
        text.write_bytes(run.text(rows[rank::2]))
        os.mkfifo(path)
        writers.append(subprocess.Popen(["sh", "-c", 'exec cat "$0" >"$1"', text, path]))
    try:
        yield "part-{rank}"
    finally:
        for writer in writers:
            writer.kill()
            writer.wait()


def solve(matrix, vector):
    """Gauss-Jordan elimination, for a positive definite matrix."""
    rows = [[*row, value] for row, value in zip(matrix, vector, strict=True)]
    for i in range(len(rows)):
        pivot = [value / rows[i][i] for value in rows[i]]
        rows = [[a - row[i] * b for a, b in zip(row, pivot, strict=True)] for row in rows]
        rows[i] = pivot
    return [row[-1] for row in rows]


class Objective:
    """The mean squared or softmax loss with its penalty, worked out without riskmin."""

    def __init__(self, run, rows, l2):
        self.rows, self.l2 = rows, l2
        self.intercept = "--no-intercept" not in run.options
        self.classes = sorted({row.label for row in rows if isinstance(row.label, str)})

    def features(self, row):
        found = {None: 1} if self.intercept else {}
        for name, value in row.cells.items():
            if isinstance(value, int | float):
                found[name] = value - 5000 if name == "year" else value
            else:
                found[f"{name}={value}"] = 1
        return found

    def predict(self, weights, row):
        """The expected label alone in a list, or each class's probability."""
        features = self.features(row).items()
        outputs = range(len(self.classes) or 1)
        margins = [sum(v * weights.get((name, k), 0) for name, v in features) for k in outputs]
        if not self.classes:
            return margins
        return [math.exp(m) / sum(map(math.exp, margins)) for m in margins]

    def value(self, predictions, weights):
        total = 0
        for row, p in zip(self.rows, predictions, strict=True):
            if self.classes:
                total -= row.weight * math.log(p[self.classes.index(row.label)])
            else:
                total += row.weight * (p[0] - row.label) ** 2 / 2
        penalty = self.l2 / 2 * sum(w * w for w in weights)
        return total / sum(row.weight for row in self.rows) + penalty

    def value_after_learning(self, rows):
        """The value on all rows of the exact minimizer over these."""
        weights = self.minimizer(rows)
        penalized = [w for (name, _), w in weights.items() if name is not None]
        return self.value([self.predict(weights, row) for row in self.rows], penalized)

    def minimizer(self, rows):
        penalty = self.l2 * sum(row.weight for row in rows)
        if all(list(self.features(row).values()) == [1] for row in rows):
            labels = {}
            for row in rows:
                labels.setdefault((*row.cells, 0), []).append(row.label)
            return {key: sum(ys) / (len(ys) + penalty) for key, ys in labels.items()}
        weights = {}
        for _ in range(4 if self.classes else 1):
            weights = self.newton_step(weights, rows, penalty)
        return weights

    def newton_step(self, weights, rows, penalty):
        outputs = range(len(self.classes) or 1)
        names = dict.fromkeys(name for row in rows for name in self.features(row))
        keys = [(name, k) for name in names for k in outputs]
        ridge = {key: 0 if key[0] is None else penalty for key in keys}
        gradient = {key: ridge[key] * weights.get(key, 0) for key in keys}
        # The small term picks one of the minimizers where columns are collinear.
        hessian = {a: {b: (a == b) * (ridge[a] + 1e-8) for b in keys} for a in keys}
        for row in rows:
            p = self.predict(weights, row)
            target = [row.label == name for name in self.classes] or [row.label]
            entries = [((name, k), v) for name, v in self.features(row).items() for k in outputs]
            for a, u in entries:
                gradient[a] += row.weight * u * (p[a[1]] - target[a[1]])
                for b, v in entries:
                    curvature = p[a[1]] * ((a[1] == b[1]) - p[b[1]]) if self.classes else 1
                    hessian[a][b] += row.weight * u * v * curvature
        step = solve([hessian[a].values() for a in keys], gradient.values())
        return {key: weights.get(key, 0) - s for key, s in zip(keys, step, strict=True)}

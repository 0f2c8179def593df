"""Streams with far more weights than memory holds rows."""

import json
import math
import random
import statistics
from collections import Counter

from harness import Case, fit, main, output

CLASSES = 10


def documents(rows, words=3000):
    """Raw word counts with Zipf's frequencies and very uneven lengths."""
    rng = random.Random(1)
    for _ in range(rows):
        label = rng.randrange(CLASSES)
        ranks = (int(words ** rng.random()) for _ in range(int(rng.lognormvariate(3.5, 1.2)) + 1))
        counts = Counter(k + label * (rng.random() < 0.3) for k in ranks)
        yield f"{label} " + " ".join(f"{k}:{n}" for k, n in sorted(counts.items())) + "\n"


def visits(rng, effects, rows):
    """Poisson counts, each with six of many indicators, and the logarithms of their true rates."""
    for _ in range(rows):
        present = sorted({int(len(effects) ** rng.random()) for _ in range(6)})
        margin = 1 + sum(effects[k] for k in present)
        count, wait = 0, rng.expovariate(1)
        while wait < math.exp(margin):
            count, wait = count + 1, wait + rng.expovariate(1)
        yield f"{count} " + " ".join(f"{k}:1" for k in present) + "\n", count, margin


class WideStreams(Case):
    def test_counts_do_not_diverge(self):
        rng = random.Random(2)
        effects = [rng.gauss(0, 0.4) for _ in range(3000)]
        train = "".join(line for line, _, _ in visits(rng, effects, 30_000)).encode()
        lines, counts, margins = zip(*visits(rng, effects, 5000), strict=True)
        model = self.folder / "model"
        fit("-", "--loss", "poisson", "--memory", "200K", "--model", model, stdin=train)
        rates = map(float, output("predict", model, "-", stdin="".join(lines).encode()).split())

        def loss(rates):
            return statistics.fmean(r - y * math.log(r) for r, y in zip(rates, counts, strict=True))

        constant = loss([statistics.fmean(counts)] * len(counts))
        truth = loss(map(math.exp, margins))
        # An efficient fit loses weights / (2 rows) = 0.05 against the truth.
        self.assertLess(loss(rates) - truth, 4 * 0.05)
        self.assertGreater(constant - truth, 10 * 0.05)

    def test_forgotten_rows_do_not_drive_the_weights_away(self):
        text = "".join(documents(2500)).encode()
        model = self.folder / "model"
        for penalty in (), ("--l1", 1e-4):
            summary = fit("-", "--memory", 150_000, "--model", model, *penalty, stdin=text)
            # The minimizer's objective lies between 0 and that of zero weights.
            self.assertTrue(0 < summary["objective"] < math.log(CLASSES), summary["objective"])
            self.assertLess(summary["risk"], 2 * math.log(CLASSES))
            # Those are the run's own estimates. Only a second pass sees the forgotten rows.
            score = json.loads(output("predict", model, "-", "--json", stdin=text))
            self.assertLess(score["loss"], math.log(CLASSES))


if __name__ == "__main__":
    main()

"""Streams with far more weights than memory holds rows."""

import json
import math
import random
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


class WideStreams(Case):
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

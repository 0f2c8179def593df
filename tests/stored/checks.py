"""What the tests of stored files ask of a resumed run, on one rank or several."""

import functools
import json

from cases import RELEASES, Objective
from harness import Case, output


def flat(values):
    return [x for v in values for x in flat(v)] if isinstance(values, list) else [values]


def weights_by_name(summary):
    """Without zeros, as a release may list features that have no weight yet."""
    names, weights = summary["features"], flat(summary["weights"])
    found = {(names[i % len(names)], i // len(names)): w for i, w in enumerate(weights) if w != 0}
    return found | {(None, k): w for k, w in enumerate(flat(summary["intercept"]))}


def objective_of(run, rows, chosen_l2=None):
    options = run.options.split()
    l2 = options[options.index("--l2") + 1] if "--l2" in options else 1 / len(rows)
    return Objective(run, rows, chosen_l2 if l2 == "auto" else float(l2))


@functools.cache
def least_values(run, count, learned):
    """On the first `count` rows: the least value, and the least with a stored part lost."""
    rows = run.rows()[:count]
    value_after_learning = objective_of(run, rows).value_after_learning
    lacking = rows[learned:], rows[:learned] + rows[run.stored :]
    return value_after_learning(rows), min(map(value_after_learning, lacking))


class StoredCase(Case):
    def each(self, runs, suffix, check):
        """Calls `check(run, path, recorded)` for each release that has the file."""
        for name, run in runs.items():
            paths = [path for release in RELEASES for path in release.glob(name + suffix)]
            self.assertTrue(paths, f"no release has {name}{suffix}")
            for path in paths:
                with self.subTest(release=path.parent.name, file=path.name):
                    check(run, path, json.loads(path.with_name(f"{path.name}.json").read_bytes()))

    def assert_same_state(self, found, recorded):
        for name in "samples", "iterations", "evaluations", "loss", "labels", "missing_cells":
            self.assertEqual(found[name], recorded[name], name)
        self.assertAlmostEqual(found["l2"], recorded["l2"], 12)
        ours, theirs = weights_by_name(found), weights_by_name(recorded)
        self.assertEqual(ours.keys(), theirs.keys())
        for key, weight in theirs.items():
            self.assertAlmostEqual(ours[key], weight, delta=1e-10 * (1 + abs(weight)), msg=key)

    def value_of(self, found, run, objective):
        model = self.write("model", json.dumps(found))
        data = self.write("all", run.text(objective.rows))
        flags = ["--probabilities"] if objective.classes else []
        lines = output("predict", model, data, *flags).decode().split()
        predictions = [[float(x) for x in line.split(",")[len(flags) :]] for line in lines]
        return objective.value(predictions, flat(found["weights"]))

    def assert_solved(self, found, run, recorded):
        """To the tolerance of a file, 1e-6 of what there was to gain from zero."""
        rows = run.rows()
        objective = objective_of(run, rows, recorded.get("l2"))
        least = objective.value_after_learning(rows)
        at_zero = objective.value([objective.predict({}, row) for row in rows], [])
        value = self.value_of(found, run, objective)
        self.assertAlmostEqual(value, least, delta=1e-6 * (at_zero - least))

    def assert_learned_from_all(self, found, run, rows, recorded):
        """It must beat by far the exact minimizers that lack the evidence or the stored rows."""
        self.assertEqual(found["samples"], len(rows))
        least, lacking = least_values(run, len(rows), recorded["samples"])
        value = self.value_of(found, run, objective_of(run, rows))
        self.assertAlmostEqual(value, least, delta=(lacking - least) / 2)

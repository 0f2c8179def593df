"""What the summary claims of a model: its risk, its penalty, its weights and its stream."""

import math
import random
import statistics

from harness import Case, fit, main


def table(rows, header=None):
    lines = [header] if header else []
    lines += [
        ",".join(cell if isinstance(cell, str) else f"{cell:.9g}" for cell in row) for row in rows
    ]
    return ("\n".join(lines) + "\n").encode()


def chance(rng, margin):
    return int(rng.random() * (1 + math.exp(-margin)) < 1)


def gaussian_rows(rng, rows, features, scale=1.0):
    """Logistic labels, of which the first four features decide."""
    for _ in range(rows):
        x = [rng.gauss(0, 1) for _ in range(features)]
        yield [*(scale * value for value in x), chance(rng, sum(x[:4]))]


def words(rng, rows, value):
    """Sparse rows with about as many features as there are rows to fit."""
    lines = []
    for _ in range(rows):
        present = sorted(rng.sample(range(1, 700), 12))
        label = chance(rng, sum(0.6 if index % 2 else -0.6 for index in present))
        lines.append(f"{label} " + " ".join(f"{index}:{value}" for index in present))
    return ("\n".join(lines) + "\n").encode()


def warns(summary, *parts):
    return any(all(part in warning for part in parts) for warning in summary["warnings"])


class Risk(Case):
    def test_a_small_regression_has_the_risk_of_leaving_each_row_out(self):
        rng = random.Random(1)
        rows = [(x, 2 * x + rng.gauss(0, 1)) for x in (rng.expovariate(1) for _ in range(12))]
        rows = [tuple(float(f"{cell:.9g}") for cell in row) for row in rows]
        losses = []
        for i, (x, y) in enumerate(rows):
            line = statistics.linear_regression(*zip(*rows[:i], *rows[i + 1 :], strict=True))
            losses.append((line.slope * x + line.intercept - y) ** 2 / 2)
        for source in self.write("rows.csv", table(rows)), "-":
            summary = fit(source, "--l2", 0, stdin=table(rows))
            self.assertAlmostEqual(summary["risk"], statistics.fmean(losses), 6)

    def test_with_few_rows_for_each_weight_it_is_that_of_new_rows(self):
        rng = random.Random(2)
        narrow = table(gaussian_rows(rng, 100, 30)), table(gaussian_rows(rng, 2000, 30))
        wide = words(rng, 1100, 3), words(rng, 4000, 3)
        for data in narrow, wide:
            for piped in False, True:
                summary, loss = self.fit_and_score(*data, piped=piped)
                self.assertLess(abs(summary["risk"] - loss), 3 * summary["risk_error"])
                # The error is small enough to tell new rows from the fitted ones.
                self.assertLess(summary["objective"], summary["risk"] - 2 * summary["risk_error"])

    def test_a_model_that_interpolates_has_its_true_risk_or_none(self):
        rng = random.Random(3)
        data = table(gaussian_rows(rng, 80, 40, 100)), table(gaussian_rows(rng, 1000, 40, 100))
        for arguments in (), ("--max-iterations", 9), ("--method", "norm"):
            summary, loss = self.fit_and_score(*data, *arguments)
            if summary["risk"] is None:
                self.assertIsNone(summary["risk_error"])
                self.assertTrue(warns(summary, "no risk estimate"), summary["warnings"])
            else:
                self.assertLess(abs(summary["risk"] - loss), 3 * summary["risk_error"])

    def test_a_level_that_occurs_once_does_not_take_it_away(self):
        rng = random.Random(9)
        rows = [(rng.choice("ab") if i != 7 else "c", rng.gauss(0, 1)) for i in range(2000)]
        summary = fit("-", "--l2", 0, stdin=table(rows, "kind,y"))
        self.assertLess(abs(summary["risk"] - 0.5), 3 * summary["risk_error"])

    def test_its_error_allows_for_weights_that_go_with_the_loss(self):
        # The model is a constant, and the rows with labels of size 4 have 20 times the weight.
        rng = random.Random(4)
        sizes = [4 if rng.random() < 0.05 else 1 for _ in range(20_000)]
        rows = [(0, 20 if size > 1 else 1, rng.choice((-size, size))) for size in sizes]
        weight = sum(w for _, w, _ in rows)
        risk = sum(w * y * y / 2 for _, w, y in rows) / weight
        error = math.hypot(*(w * (y * y / 2 - risk) for _, w, y in rows)) / weight
        arguments = "-", "--weight", "w", "--loss", "squared"
        summary = fit(*arguments, stdin=table(rows, "x,w,y"))
        self.assertGreater(summary["risk_error"], 0.95 * error)
        folded = fit(*arguments, "--memory", "32K", stdin=table(rows, "x,w,y"))
        self.assertLess(abs(folded["risk"] - risk), 3 * folded["risk_error"])
        self.assertLess(folded["risk_error"], 8 * error)


class DefaultPenalty(Case):
    def test_it_is_reported_when_it_overfits(self):
        rng = random.Random(5)
        for text in table(gaussian_rows(rng, 120, 50, 100)), words(rng, 1100, 30):
            self.assertTrue(warns(fit("-", stdin=text), "overfits", "--l2 auto"))
        text = table(gaussian_rows(rng, 120, 50, 100))
        self.assertFalse(warns(fit("-", "--l2", 1 / 120, stdin=text), "overfits"))

    def test_it_is_reported_when_it_decides_the_fit(self):
        rng = random.Random(6)
        rooms = [(rng.randint(1, 6), rng.gauss(0, 1)) for _ in range(400)]
        prices = table(((n, z, 30_000 * n + rng.gauss(0, 20_000)) for n, z in rooms), "rooms,z,y")
        for arguments in ("--loss", "quantile"), ("--loss", "huber", "--memory", "4K"):
            summary = fit("-", *arguments, stdin=prices)
            self.assertTrue(warns(summary, "decides the fit", "'rooms'", "--l2 auto"), summary)
        rates = table(((z / 1000, n, z + rng.gauss(0, 1)) for n, z in rooms), "rate,n,y")
        self.assertTrue(warns(fit("-", stdin=rates), "decides the fit", "'rate'"))
        self.assertTrue(warns(fit("-", stdin=words(rng, 4000, 0.1)), "decides the fit"))

    def test_ordinary_fits_draw_no_warning(self):
        rng = random.Random(7)
        for rows, features in (40, 4), (300, 10), (3000, 4):
            text = table(gaussian_rows(rng, rows, features))
            for loss in "logistic", "squared", "poisson", "softmax", "huber":
                self.assertEqual(fit("-", "--loss", loss, stdin=text)["warnings"], [], (rows, loss))


class NoFiniteOptimum(Case):
    def rows(self, outcomes, rare_outcome):
        rng = random.Random(8)
        for i in range(600):
            level = "rare" if i % 50 == 7 else rng.choice(("a", "b"))
            yield rng.gauss(0, 1), level, rare_outcome if level == "rare" else rng.choice(outcomes)

    def test_a_level_with_one_outcome_is_named(self):
        for loss, outcomes in ("logistic", (0, 1)), ("softmax", (0, 1, 2)), ("poisson", (0, 1, 5)):
            text = table(self.rows(outcomes, 0), "x,kind,y")
            for source in (self.write("rows.csv", text),), ("-", "--memory", "4K"):
                summary = fit(*source, "--loss", loss, "--l2", 0, stdin=text)
                self.assertTrue(warns(summary, "'kind=rare' has no finite"), summary["warnings"])
                self.assertIsNone(summary["risk"])
            self.assertEqual(fit("-", "--loss", loss, stdin=text)["warnings"], [])

    def test_a_count_that_is_always_positive_has_an_optimum(self):
        text = table(self.rows((0, 1, 5), 3), "x,kind,y")
        self.assertEqual(fit("-", "--loss", "poisson", "--l2", 0, stdin=text)["warnings"], [])

    def test_a_level_without_a_column_of_its_own_is_found(self):
        rows = [(x, kind == "a", kind == "b", y) for x, kind, y in self.rows((0, 1), 1)] * 15
        summary = fit("-", "--l2", 0, "--standard-errors", stdin=table(rows, "x,a,b,y"))
        self.assertTrue(warns(summary, "'a', 'b' have no finite"), summary["warnings"])
        self.assertEqual([error is None for error in summary["standard_errors"]], [0, 1, 1])


class Shifts(Case):
    def stream(self, seed, rows, margin):
        rng = random.Random(seed)
        features = (rng.gauss(0, 1) for _ in range(rows))
        return table((x, chance(rng, margin(x, i / rows))) for i, x in enumerate(features))

    def alarms(self, text):
        memories = (), ("--memory", "16K")
        return [warns(fit("-", "--loss", "logistic", *m, stdin=text), "sorted") for m in memories]

    def test_a_rare_class_is_no_shift(self):
        for seed, base in enumerate((-7, -7, -8, -9.7)):
            text = self.stream(seed, 15_000, lambda x, _, base=base: x + base)
            self.assertEqual(self.alarms(text), [False, False], base)

    def test_rows_before_a_rare_class_first_occurs_do_not_drive_the_intercept_away(self):
        text = self.stream(0, 3000, lambda x, _: -50)
        for memory in "8K", "16K", "32K":
            summary = fit("-", "--loss", "logistic", "--memory", memory, stdin=text)
            # No sample of this size can tell a rate of exp(-20) from a smaller one.
            self.assertGreater(summary["intercept"], -20)

    def test_real_shifts_are_found(self):
        for margin in (
            lambda x, time: x if time < 0.4 else -x,
            lambda x, time: 2 * x if time < 0.8 else -2 * x,
            lambda x, time: x + (-7 if time < 0.5 else -3.5),
        ):
            self.assertEqual(self.alarms(self.stream(0, 15_000, margin)), [True, True])


if __name__ == "__main__":
    main()

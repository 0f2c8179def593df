"""What --l2 auto learns, of narrow and wide rows, files and streams."""

import json
import random
import statistics

from harness import Case, fit, main, output
from logs import SPREADS, log_rows, table

AUTO = ("--l2", "auto")
NARROW = ("page", "price", "cost", "y")


def narrow(rows):
    return ({name: row[name] for name in NARROW} for row in rows)


class LearnedPenalty(Case):
    def ways(self, train, *arguments):
        """As a file, as a stream that fits in memory, and as one that does not."""
        yield fit(self.write("train.csv", train), *AUTO, *arguments)
        yield fit("-", *AUTO, *arguments, stdin=train)
        yield fit("-", *AUTO, *arguments, "--memory", "100K", stdin=train)

    def test_each_fields_penalty_is_the_noise_over_its_effects_variance(self):
        for summary in self.ways(table(log_rows(20_000, "squared"))):
            fields = {field["name"]: field for field in summary["fields"]}
            self.assertEqual(list(fields), ["user", "page", "noise", "price", "cost"])
            # The variance of 1,500 effects is known to 5%, and that of 30 to 26%.
            variances = {name: 1 / (20_000 * fields[name]["l2"]) for name in SPREADS}
            self.assertLess(abs(variances["user"] / SPREADS["user"] ** 2 - 1), 0.2)
            self.assertLess(abs(variances["page"] / SPREADS["page"] ** 2 - 1), 0.8)
            self.assertLess(variances["noise"], SPREADS["page"] ** 2 / 5)
            self.assertLess(fields["noise"]["explained"], 0.005)
            self.assertAlmostEqual(sum(field["explained"] for field in fields.values()), 1)
            self.assertTrue(fields["user"]["l2"] < summary["l2"] < fields["noise"]["l2"])

    def test_units_do_not_matter(self):
        for loss, shape in (
            ("squared", narrow),
            ("quantile", narrow),
            ("squared", list),
            ("logistic", list),
        ):
            rows = list(shape(log_rows(4000, loss)))
            unit = 1 if loss == "logistic" else 3e5
            other = [row | {"price": row["price"] * 1e-5, "y": row["y"] * unit} for row in rows]
            both = self.ways(table(rows), "--loss", loss), self.ways(table(other), "--loss", loss)
            for way, (plain, changed) in enumerate(zip(*both, strict=True)):
                weights = [w / unit for w in changed["weights"]]
                weights[changed["features"].index("price")] *= 1e-5
                with self.subTest(loss=loss, way=way):
                    gaps = [abs(a - b) for a, b in zip(weights, plain["weights"], strict=True)]
                    self.assertLess(max(gaps), 0.01)

    def test_with_few_rows_it_is_near_the_best_ridge(self):
        rng, model = random.Random(1), self.folder / "model"
        truth = [rng.gauss(0, 0.15) for _ in range(60)]

        def rows(count):
            for _ in range(count):
                x = [rng.gauss(0, 1) for _ in truth]
                y = rng.gauss(sum(a * b for a, b in zip(x, truth, strict=True)), 1)
                yield {f"x{j}": value for j, value in enumerate(x)} | {"y": y}

        def loss(train, *penalty):
            fit("-", *penalty, "--model", model, stdin=train)
            return json.loads(output("predict", model, test, "--json"))["loss"]

        test = self.write("test.csv", table(rows(2000)))
        trains = [table(rows(100)) for _ in range(8)]
        best = 1 / 0.15**2 / 100
        auto, ridge, default = (
            statistics.fmean(loss(train, *penalty) for train in trains)
            for penalty in (AUTO, ("--l2", best), ())
        )
        self.assertLess(auto - ridge, (default - ridge) / 5)

    def test_the_model_keeps_its_fields_and_the_report_lists_them(self):
        model = self.folder / "model"
        report = output("fit", "-", *AUTO, "--model", model, stdin=table(narrow(log_rows(2000))))
        self.assertRegex(report.decode(), r"fields +size +l2 +explains\n(  \w+ +\d+ .*%\n){3}")
        self.assertEqual(
            [field["size"] for field in json.loads(model.read_text())["fields"]], [30, 1, 1]
        )
        self.assertNotIn("fields", fit("-", stdin=table(narrow(log_rows(100)))))


if __name__ == "__main__":
    main()

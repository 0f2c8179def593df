"""Every public data set fits with at most three options, and the test files predict."""

import json

from harness import DATA, Case, fit, main, output

# Training file: options, the loss that results, test file, the least accuracy on it.
FILES = {
    "a9a": ((), "logistic", "a9a.t", 0.84),
    "ijcnn1.trn.bz2": ((), "logistic", "ijcnn1.tst.bz2", 0.91),
    "pendigits": ((), "softmax", "pendigits.t", 0.88),
    "rcv1_small.svm": ((), "logistic", "rcv1_small_test.svm", 0.85),
    "reuters.trn.bz2": ((), "logistic", "reuters.tst.bz2", 0.95),
    "mushrooms": ((), "logistic", "mushrooms", 0.99),
    "w8a": ((), "logistic", "w8a", 0.98),
    "heart_scale": ((), "logistic", "heart_scale", 0.8),
    "adult.data": ((), "logistic", "adult.data", 0.85),
    "covtype_15k.csv": (("--ignore", "Id"), "softmax", "covtype_15k.csv", 0.7),
    "winequality-red.csv": ((), "squared", "winequality-red.csv", None),
    "housing.csv": (("--label", "median_house_value"), "squared", "housing.csv", None),
    "bike_hour.csv": (
        ("--loss", "poisson", "--ignore", "casual,registered"),
        "poisson",
        "bike_hour.csv",
        None,
    ),
    # To the end these two take a minute each; bench/peers/optima.py does that.
    "mnist_t10k.svm.gz": (("--max-iterations", 8), "softmax", "mnist_t10k.svm.gz", 0.85),
    "news20.bz2": (("--max-iterations", 2), "softmax", "news20.bz2", 0.6),
}


class PublicData(Case):
    def score(self, name):
        return json.loads(output("predict", self.folder / "model", DATA / name, "--json"))

    def test_every_file_fits_and_predicts(self):
        for name, (options, loss, test, accuracy) in FILES.items():
            with self.subTest(name):
                summary = fit(DATA / name, *options, "--model", self.folder / "model")
                self.assertEqual(summary["loss"], loss)
                self.assertEqual(
                    summary["status"] == "converged", "--max-iterations" not in options
                )
                score = self.score(test)
                self.assertEqual(score["labelled_rows"], score["rows"])
                if accuracy:
                    self.assertGreater(score["accuracy"], accuracy)
                else:
                    penalty = summary["l2"] / 2 * sum(w * w for w in summary["weights"])
                    self.assertAlmostEqual((score["loss"] + penalty) / summary["objective"], 1, 9)

    def test_labels_that_end_in_a_dot_are_unknown_not_wrong(self):
        fit(DATA / "adult.data", "--model", self.folder / "model")
        score = self.score("adult.test")
        self.assertEqual(
            (score["rows"], score["unknown_labels"], score["accuracy"]), (16281, 16281, None)
        )

    def test_a_pipe_with_its_positives_in_one_block_matches_the_file(self):
        piped = fit("-", stdin=(DATA / "w8a").read_bytes())
        self.assertAlmostEqual(piped["objective"], fit(DATA / "w8a")["objective"], 6)
        self.assertIn("sorted", piped["warnings"][0])


main(needs_data=True)

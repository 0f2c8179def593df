"""The command line's names, streams and exit codes."""

import csv
import json
import math
import subprocess

from harness import PROGRAM, Case, fit, main, output, run


class Contract(Case):
    def test_summary_and_trace_of_a_generated_stream(self):
        truth, trace = self.folder / "truth.json", self.folder / "trace.csv"
        rows = output("generate", "--rows", "2e5", "--features", 3, "--truth", truth)
        summary = fit("-", "--method", "inner-product", "--trace", trace, stdin=rows)
        self.assertEqual(summary["status"], "source_ended")
        self.assertEqual(summary["features"], ["1", "2", "3"])
        self.assertEqual(summary["samples"], 200_000)
        self.assertLess(
            math.dist(summary["weights"], json.loads(truth.read_text())["weights"]), 0.2
        )
        self.assertLess(abs(summary["intercept"]), 0.1)
        table = list(csv.DictReader(trace.read_text().splitlines()))
        self.assertEqual(len(table), summary["iterations"])
        sizes = [int(row["batch_size"]) for row in table]
        self.assertEqual(sizes, sorted(sizes))
        self.assertIn("inner_product", {row["grown_by"] for row in table})
        self.assertTrue(all(0 <= float(row["beta"]) <= 1 + 1e-12 for row in table))

    def test_penalty_spares_the_intercept(self):
        # With x = ±1 and y = 5 ± 2, the intercept is 5 and the weight 2 / (1 + l2).
        data = self.write("data", "7 1:1\n3 1:-1\n" * 5)
        for method in ("pooled", "norm"):
            common = (data, "--loss", "squared", "--method", method, "--max-epochs", 1000)
            summary = fit(*common, "--l2", 3)
            self.assertEqual(summary["status"], "converged")
            self.assertAlmostEqual(summary["intercept"], 5, 5)
            self.assertAlmostEqual(summary["weights"][0], 0.5, 5)
            self.assertAlmostEqual(summary["objective"], 1.5**2 / 2 + 3 / 8, 8)
            self.assertAlmostEqual(fit(*common)["weights"][0], 2 / 1.1, 5)
            self.assertEqual(fit(*common, "--no-intercept")["intercept"], 0)

    def test_an_endless_generator_ends_quietly_with_its_reader(self):
        with subprocess.Popen([PROGRAM, "generate"], stdout=subprocess.PIPE) as source:
            command = [PROGRAM, "fit", "-", "--max-samples", "5000", "--quiet"]
            result = subprocess.run(command, stdin=source.stdout, capture_output=True, check=True)
        self.assertEqual((result.stdout, result.stderr, source.returncode), (b"", b"", 0))

    def test_generate_does_not_depend_on_threads(self):
        one, three = (output("generate", "--rows", 9000, "--threads", n) for n in (1, 3))
        self.assertEqual(one, three)
        table = output("generate", "--rows", 2, "--features", 2, "--format", "csv").splitlines()
        self.assertEqual((table[0], len(table)), (b"x1,x2,y", 3))

    def test_wrong_usage_exits_with_2_and_names_the_option(self):
        for wrong in (
            ["--loss", "hinge"],
            ["--l2", "-1"],
            ["--memory", "lots"],
            ["--threads", "0"],
            ["--max-samples", "-5"],
            ["--frobnicate"],
            ["--method", "pooled", "--step", "1"],
        ):
            result = run("fit", "-", *wrong, stdin=b"1 1:1\n")
            self.assertEqual((result.returncode, result.stdout), (2, b""), wrong)
            self.assertIn(
                [word for word in wrong if word[:2] == "--"][-1][2:], result.stderr.decode()
            )

    def test_no_usable_result_exits_with_1(self):
        for arguments, text, cause in (
            (["-"], b"", "no samples"),
            (["-"], b"1 1:1\n-1 1:?\n", "line 2"),
            ([self.folder / "absent"], b"", "absent"),
            (["-", "--trace", "/dev/full"], b"1 1:1\n", "No space"),
        ):
            result = run("fit", *arguments, stdin=text)
            self.assertEqual(result.returncode, 1)
            self.assertIn(cause, result.stderr.decode())


main()

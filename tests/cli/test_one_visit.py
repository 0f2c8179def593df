"""Wide streams that do not fit in memory, which get one visit a row."""

import json
import math
import os
import random
import statistics
import subprocess
import time

from harness import PROGRAM, Case, fit, main, output
from logs import log_rows, table

ROWS = 20_000
SMALL = ("--memory", "200K")
AUTO = ("--l2", "auto")


def bits(summary):
    return {
        name: value for name, value in summary.items() if name not in ("seconds", "checkpointed")
    }


class OneVisit(Case):
    def test_each_loss_comes_near_the_exact_solution_in_one_visit(self):
        for loss in "logistic", "softmax", "poisson", "squared", "huber", "quantile":
            train, test = table(log_rows(ROWS, loss)), table(log_rows(ROWS // 2, loss, seed=2))
            for penalty in AUTO, ("--l2", 2e-4), ():
                with self.subTest(loss=loss, penalty=penalty):
                    options = "--loss", loss, *penalty
                    exact, least = self.fit_and_score(train, test, *options)
                    summary, found = self.fit_and_score(train, test, *options, *SMALL, piped=True)
                    self.assertEqual(summary["evaluations"], ROWS)
                    # It loses less than half of what sampling costs the exact solution.
                    self.assertLess(found - least, exact["excess_risk"] / 2)
                    error = summary["risk_error"]
                    self.assertLess(abs(summary["risk"] - found), 4 * error)
                    if penalty != AUTO:
                        self.assertLess(abs(summary["objective"] - exact["objective"]), 4 * error)

    def test_outliers_and_ties_do_not_lead_a_learned_penalty_astray(self):
        rows, new = list(log_rows(12_000, "squared")), list(log_rows(5000, "squared", seed=2))

        def mostly_zero(rows):
            return [row | {"y": 100 * max(0, row["y"] - 2.5)} for row in rows]

        outlier = [*rows[:3000], rows[3000] | {"y": 1e6}, *rows[3001:]]
        for train, test in (outlier, new), (mostly_zero(rows), mostly_zero(new)):
            for loss, piped in ("huber", True), ("quantile", True), ("huber", False):
                with self.subTest(loss=loss, piped=piped, ties=train is not outlier):
                    data, options = (table(train), table(test)), ("--loss", loss, *SMALL)
                    _, default = self.fit_and_score(*data, *options)
                    self.assertLess(
                        self.fit_and_score(*data, *options, *AUTO, piped=piped)[1], 1.1 * default
                    )

    def test_a_column_that_trends_does_no_harm_with_l1_or_when_it_comes_late(self):
        def stamped(rows, first):
            return table(
                {"time": 1.7e9 + 60 * k if k >= first else ""} | row for k, row in enumerate(rows)
            )

        rows = list(log_rows(ROWS, "squared"))
        for first, options in (0, ("--l1", 1e-5)), (400, ()), (400, AUTO):
            plain = fit("-", *SMALL, *options, stdin=table(rows))
            found = fit("-", *SMALL, *options, stdin=stamped(rows, first))
            with self.subTest(first=first, options=options):
                self.assertLess(found["risk"] - plain["risk"], 2 * plain["risk_error"])

    def test_a_default_penalty_that_overfits_is_reported(self):
        def warned(rows, *options):
            warnings = fit("-", *SMALL, *options, stdin=table(rows))["warnings"]
            return any("overfits" in warning for warning in warnings)

        rng = random.Random(1)
        noise = [
            {f"c{k}": f"v{rng.randrange(400)}" for k in range(10)} | {"y": rng.gauss(0, 1)}
            for _ in range(6000)
        ]
        self.assertTrue(warned(noise))
        self.assertFalse(warned(noise, *AUTO) or warned(log_rows(ROWS, "squared")))

    def test_a_stream_that_fits_is_solved_exactly(self):
        train = table(log_rows(5000))
        piped, whole = fit("-", stdin=train), fit(self.write("train.csv", train))
        self.assertAlmostEqual(piped["objective"], whole["objective"], 6)

    def test_weighted_rows_come_as_near(self):
        train, test = (
            table({"w": 10 if row["y"] > 0 else 1} | row for row in log_rows(ROWS, "squared", seed))
            for seed in (1, 2)
        )
        for penalty in AUTO, ("--l2", 1e-3):
            exact, least = self.fit_and_score(train, test, "--weight", "w", *penalty)
            summary, found = self.fit_and_score(
                train, test, "--weight", "w", *penalty, *SMALL, piped=True
            )
            self.assertLess(found - least, exact["excess_risk"] / 2)
            self.assertLess(abs(summary["risk"] - found), 4 * summary["risk_error"])

    def test_l1_gives_nearly_the_zeros_of_the_exact_solution(self):
        train, options = table(log_rows(ROWS, "squared")), ("--l1", 3e-4)
        exact = fit(self.write("train.csv", train), *options)["weights"]
        found = fit("-", *options, *SMALL, stdin=train)["weights"]
        self.assertGreater(found.count(0), len(found) / 2)
        self.assertGreater(
            statistics.fmean((a == 0) == (b == 0) for a, b in zip(found, exact, strict=True)), 0.9
        )

    def test_a_half_life_follows_a_shift_that_is_otherwise_reported(self):
        after = {"loss": "squared", "truth": 1}
        train = table([*log_rows(2 * ROWS, "squared"), *log_rows(ROWS, seed=2, **after)])
        test = table(log_rows(5000, seed=3, **after))
        _, fresh = self.fit_and_score(
            table(log_rows(ROWS, seed=2, **after)), test, *AUTO, *SMALL, piped=True
        )
        summary, stale = self.fit_and_score(train, test, *AUTO, *SMALL, piped=True)
        self.assertTrue(any("shifted" in warning for warning in summary["warnings"]))
        summary, found = self.fit_and_score(train, test, *AUTO, "--half-life", ROWS / 4, piped=True)
        self.assertEqual(summary["warnings"], [])
        self.assertLess(found - fresh, (stale - fresh) / 4)

    def test_a_stream_that_grows_wide_late_keeps_what_it_has_learned(self):
        narrow = [row | {"user": "v0", "noise": "v0"} for row in log_rows(ROWS, "squared")]
        later = [row | {"page": "v0"} for row in log_rows(3000, "squared", seed=2)]
        train = table(narrow + later)
        exact = fit(self.write("train.csv", train))
        found = fit("-", *SMALL, stdin=train)
        for k, name in enumerate(exact["features"]):
            if name.startswith("page") and name != "page=v0":
                self.assertLess(abs(found["weights"][k] - exact["weights"][k]), 0.1, name)

    def test_the_bits_do_not_depend_on_threads_or_on_a_resume(self):
        checkpoint = self.folder / "checkpoint"
        for loss, others in (
            ("logistic", (*AUTO, *SMALL, "--hash-bits", 18, "--interactions", "all", "--compact")),
            ("softmax", (*AUTO, "--half-life", 5000)),
            ("quantile", ("--l1", 1e-4, *SMALL)),
            ("squared", AUTO),
        ):
            head, *lines = table(log_rows(8000, loss)).splitlines(keepends=True)
            options = ("--loss", loss, *others)
            whole = fit("-", *options, "--threads", 1, stdin=head + b"".join(lines))
            self.assertEqual(bits(fit("-", *options, stdin=head + b"".join(lines))), bits(whole))
            for cut in 1500, 6001:
                with self.subTest(loss=loss, cut=cut):
                    first = head + b"".join(lines[:cut])
                    fit("-", *options, "--checkpoint", checkpoint, stdin=first)
                    rest = head + b"".join(lines[cut:])
                    resumed = fit("-", *options, "--resume", checkpoint, stdin=rest)
                    self.assertEqual(bits(resumed), bits(whole))

    def test_snapshots_have_all_rows_so_far_and_change_nothing(self):
        lines = table(log_rows(9000)).splitlines(keepends=True)
        model, options = self.folder / "model", [*AUTO, *SMALL]
        saving = ["--model", model, "--checkpoint", self.folder / "saved", "--save-seconds", "0.05"]
        command = [PROGRAM, "fit", "-", "--json", "--quiet", *options, *saving]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as run:
            sent = 0
            for end in 3001, 3012, 7001:
                run.stdin.write(b"".join(lines[sent:end]))
                run.stdin.flush()
                sent, deadline = end, time.monotonic() + 60
                while not model.exists() or json.loads(model.read_text())["samples"] < end - 1:
                    self.assertLess(time.monotonic(), deadline)
                    time.sleep(0.02)
            text, _ = run.communicate(b"".join(lines[sent:]))
        self.assertEqual(bits(json.loads(text)), bits(fit("-", *options, stdin=b"".join(lines))))


class Predictions(Case):
    def predictions(self, *arguments, stdin=b""):
        text = output("fit", *arguments, "--predictions", "-", stdin=stdin).decode()
        return [line.split(",") for line in text.splitlines()]

    def test_each_is_made_before_its_row_is_learned(self):
        rows = list(log_rows(3000))
        lines = self.predictions("-", *AUTO, stdin=table(rows))
        total = 0
        for count, (row, (chance, running)) in enumerate(zip(rows, lines, strict=True), 1):
            total -= math.log(float(chance) if row["y"] else 1 - float(chance))
            self.assertAlmostEqual(float(running), total / count, 9)
        self.assertLess(total / len(rows), math.log(2))
        rows[2000]["y"] ^= 1
        changed = self.predictions("-", *AUTO, stdin=table(rows))
        self.assertEqual([p for p, _ in changed[:2001]], [p for p, _ in lines[:2001]])
        self.assertNotEqual(changed[2001][0], lines[2001][0])

    def test_they_change_no_fit_and_are_the_same_for_a_file(self):
        for columns in ("price", "cost", "y"), ("user", "price", "y"):
            train = table({k: row[k] for k in columns} for row in log_rows(4000, "softmax"))
            path = self.folder / "predictions"
            found = fit("-", "--predictions", path, stdin=train)
            self.assertEqual(bits(found), bits(fit("-", stdin=train)))
            labels = [line.split(",")[0] for line in path.read_text().splitlines()]
            self.assertEqual((len(labels), set(labels) - {"b"}), (4000, {"a", "c"}))
            of_file = [line[0] for line in self.predictions(self.write("train.csv", train))]
            self.assertGreater(statistics.fmean(map(str.__eq__, labels, of_file)), 0.98)

    def test_a_lone_positive_label_is_predicted_as_such(self):
        text = b"x,y\n" + b"1,1\n" * 3000 + b"1,0\n1,1\n"
        chances = [float(p) for p, _ in self.predictions("-", "--loss", "logistic", stdin=text)]
        self.assertGreater(min(chances[100:]), 0.9)

    def test_a_resumed_run_goes_on_with_the_next_row(self):
        head, *lines = table(log_rows(4000, "poisson")).splitlines(keepends=True)
        options, checkpoint = ("-", "--loss", "poisson", *AUTO), self.folder / "checkpoint"
        first = self.predictions(
            *options, "--checkpoint", checkpoint, stdin=head + b"".join(lines[:2500])
        )
        rest = self.predictions(
            *options, "--resume", checkpoint, stdin=head + b"".join(lines[2500:])
        )
        self.assertEqual(first + rest, self.predictions(*options, stdin=head + b"".join(lines)))
        self.assertEqual(fit(*options, "--resume", checkpoint, stdin=head)["samples"], 2500)

    def test_a_silent_pipe_has_had_all_its_rows_answered(self):
        lines = table(log_rows(1501, "squared")).splitlines(keepends=True)
        command = [PROGRAM, "fit", "-", "--quiet", "--predictions", "-", "--max-seconds", "60"]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as run:
            for part, count in (lines[:-1], 1500), (lines[-1:], 1):
                os.write(run.stdin.fileno(), b"".join(part))
                self.assertTrue(all(run.stdout.readline() for _ in range(count)))
                self.assertIsNone(run.poll())
            self.assertEqual(run.communicate()[0], b"")


if __name__ == "__main__":
    main()

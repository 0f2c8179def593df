"""The checkpoints and models that each release wrote still open, and nothing in them is lost."""

import json
import sys
from pathlib import Path

from harness import fit, main, output

sys.path.append(str(Path(__file__).parents[1] / "stored"))
import cases
from checks import StoredCase


class Checkpoints(StoredCase):
    def data(self, run):
        return "-" if run.stored is not None else self.write("data", run.text(run.rows()))

    def test_with_its_budget_spent_a_run_has_the_stored_point_counts_and_settings(self):
        def check(run, path, recorded):
            # Settings that differ from the stored ones would be refused.
            for settings in [], run.options.split():
                found = fit(self.data(run), "--resume", path, *cases.AT_REST, *settings)
                self.assert_same_state(found, recorded)

        self.each(cases.STREAMS | cases.FILES, ".ckpt", check)

    def test_with_no_more_rows_a_stream_learns_those_that_it_stored(self):
        def check(run, path, recorded):
            found = fit("-", "--resume", path)
            self.assert_learned_from_all(found, run, run.rows()[: run.stored], recorded)

        self.each(cases.STREAMS, ".ckpt", check)

    def test_with_the_rest_or_all_again_a_stream_learns_every_row_once(self):
        def check(run, path, recorded):
            rows = run.rows()
            for given in rows[run.stored :], rows:
                found = fit("-", "--resume", path, stdin=run.text(given))
                self.assert_learned_from_all(found, run, rows, recorded)

        self.each(cases.STREAMS, ".ckpt", check)

    def test_a_stream_that_is_saved_again_by_this_release_loses_nothing(self):
        def check(run, path, recorded):
            rows, again = run.rows(), self.write("again", path.read_bytes())
            middle = (run.stored + run.total) // 2
            for given in rows[run.stored : middle], rows[middle:]:
                found = fit("-", "--resume", again, "--checkpoint", again, stdin=run.text(given))
            self.assert_learned_from_all(found, run, rows, recorded)

        self.each(cases.STREAMS, ".ckpt", check)

    def test_a_stream_that_had_hardly_begun_keeps_its_rows_and_settings(self):
        def check(run, path, recorded):
            # Within its first 1,000 lines, 0.1 does not store how the columns are to be read.
            columns = ["--weight", "w"] if "--weight" in run.options else []
            rest = run.text(run.rows()[recorded["samples"] :])
            found = fit("-", "--resume", path, *columns, stdin=rest)
            self.assertEqual(found["samples"], run.total)
            self.assert_solved(found, run, recorded)

        self.each(cases.YOUNG_STREAMS, ".ckpt", check)

    def test_a_file_is_solved_from_where_its_run_stopped(self):
        def check(run, path, recorded):
            trace = self.folder / "trace"
            found = fit(self.data(run), "--resume", path, "--trace", trace, "--max-epochs", 1000)
            self.assertEqual(found["status"], "converged")
            first_iteration = trace.read_text().splitlines()[1].split(",")[0]
            self.assertEqual(int(first_iteration), recorded["iterations"] + 1)
            self.assert_solved(found, run, recorded)

        self.each(cases.FILES, ".ckpt", check)

    def test_a_file_whose_sum_has_lost_its_rows_of_weight_0_is_solved_anew(self):
        data = self.write("data", "x,w,y\n" + "1,1,2\n-1,1,-2\n9,0,0\n0,0,9\n" * 500)
        path = cases.RELEASES[0] / "file.ckpt"
        found = fit(data, "--weight", "w", "--resume", path, "--max-epochs", 1000)
        self.assertAlmostEqual(found["weights"][0], 2 / 1.01, 2)
        self.assertIn("starts over", " ".join(found["warnings"]))

    def test_a_file_that_now_has_other_features_is_solved_anew(self):
        data = self.write("data", "x,y\n" + "1,2\n-1,-2\n" * 1000)
        found = fit(data, "--resume", cases.RELEASES[0] / "file.ckpt", "--max-epochs", 1000)
        self.assertAlmostEqual(found["weights"][0], 2 / 1.01, 2)


class Models(StoredCase):
    def test_a_model_predicts_and_scores_as_its_release_did(self):
        def check(run, path, recorded):
            data = self.write("data", run.text(cases.new_rows(run)))
            flags = ["--probabilities"] if "," in recorded["predictions"][0] else []
            lines = output("predict", path, data, *flags).decode().split()
            for line, expected in zip(lines, recorded["predictions"], strict=True):
                ours, theirs = line.split(","), expected.split(",")
                self.assertEqual(ours[: len(flags)], theirs[: len(flags)])
                for a, b in zip(ours[len(flags) :], theirs[len(flags) :], strict=True):
                    self.assertAlmostEqual(float(a), float(b), 9)
            score = json.loads(output("predict", path, data, "--json"))
            self.assertAlmostEqual(score["loss"], recorded["loss"], 9)

        self.each(cases.MODELS, ".model", check)


main()

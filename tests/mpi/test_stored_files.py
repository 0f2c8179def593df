"""The checkpoints that each release wrote on two ranks still open, and nothing in them is lost."""

import json
import os
import subprocess
import sys
from pathlib import Path

from harness import PROGRAM, main

sys.path.append(str(Path(__file__).parents[1] / "stored"))
import cases
from checks import StoredCase


class Shards(StoredCase):
    def resume(self, run, path, *options):
        with cases.shards(self.folder, run, run.rows()) as data:
            arguments = ["fit", self.folder / data, "--resume", path, "--json", "--threads", "1"]
            command = [*os.environ["MPIRUN"].split(), "2", PROGRAM, *arguments, *options]
            result = subprocess.run(command, capture_output=True, timeout=200, input=b"")
        self.assertEqual(result.returncode, 0, result.stderr.decode())
        return json.loads(result.stdout)

    def test_with_its_budget_spent_a_run_has_the_stored_point_and_counts(self):
        def check(run, path, recorded):
            self.assert_same_state(self.resume(run, path, *cases.AT_REST), recorded)

        self.each(cases.SHARDS, ".ckpt", check)

    def test_a_run_goes_on_to_the_minimizer_over_all_shards(self):
        def check(run, path, recorded):
            found = self.resume(run, path)
            if run.stored is None:
                self.assert_solved(found, run, recorded)
            else:
                self.assert_learned_from_all(found, run, run.rows(), recorded)

        self.each(cases.SHARDS, ".ckpt", check)


main()

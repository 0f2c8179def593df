"""A run at the end of a pipeline: signals, crashes, full disks, and the files it keeps."""

import gzip
import json
import os
import random
import resource
import signal
import subprocess
import time
from pathlib import Path

from harness import PROGRAM, Case, fit, main, output, run

FILES = Path(__file__).parents[1] / "files"
KILLS = int(os.environ.get("RISKMIN_KILLS", "12"))


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)


def rows_in(model):
    return json.loads(model.read_text())["samples"] if model.exists() else 0


def rows_covered(checkpoint):
    return json.loads(run("fit", "-", "--resume", checkpoint, "--json").stdout)["samples"]


def essence(summary):
    return [summary[key] for key in ("weights", "intercept", "risk", "samples", "iterations")]


class Running(Case):
    def start(self, *arguments):
        command = [PROGRAM, *map(str, arguments)]
        process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0
        )
        self.addCleanup(process.__exit__, None, None, None)
        self.addCleanup(process.kill)
        return process

    def test_the_model_stays_current_on_a_slow_stream_and_a_signal_saves_it_all(self):
        lines = output("generate", "--rows", 3000, "--features", 3, "--format", "csv").splitlines(
            True
        )
        for stop, last in ((signal.SIGINT, 2500), (signal.SIGTERM, 70)):
            model, checkpoint = self.folder / f"model{last}", self.folder / f"checkpoint{last}"
            process = self.start(
                "fit",
                "-",
                "--model",
                model,
                "--checkpoint",
                checkpoint,
                "--save-seconds",
                0.02,
                "--json",
                "-q",
            )
            sent = 0
            for count in (40, last - 1, last):
                process.stdin.write(b"".join(lines[sent : count + 1]))
                sent = count + 1
                wait_until(lambda model=model, count=count: rows_in(model) == count)
            process.send_signal(stop)
            self.assertEqual(process.wait(60), 0)
            summary = json.loads(process.stdout.read())
            self.assertEqual(
                (summary["status"], summary["checkpointed"], rows_in(model)),
                ("stopped", last, last),
            )
            whole = essence(fit("-", stdin=b"".join(lines)))
            for rest in (lines[sent:], lines[:1] + lines[sent:], lines):
                self.assertEqual(
                    essence(fit("-", "--resume", checkpoint, stdin=b"".join(rest))), whole
                )

    def test_predict_answers_line_by_line(self):
        for training, lines in (
            ("-1 1:-1\n1 1:1\n", (b"1:2\n", b"1:-2\n")),
            ("x,y\n-1,-1\n1,1\n", (b"x\n2\n", b"-2\n")),
            ("x,y\n-1,-1\n1,1\n", (b'{"x":2}\n', b'{"x":-2}\n')),
        ):
            fit(self.write("data", training), "--model", self.folder / "model")
            process = self.start("predict", self.folder / "model", "-", "-q")
            for line, answer in zip(lines, (b"1\n", b"-1\n"), strict=True):
                process.stdin.write(line)
                self.assertEqual(process.stdout.readline(), answer)

    def test_a_killed_run_resumes_to_the_uninterrupted_bits(self):
        lines = output("generate", "--rows", 30000, "--features", 5).splitlines(True)
        options = ("--memory", "200K", "--save-seconds", 0.001, "-q")
        whole = essence(fit("-", *options, stdin=b"".join(lines)))
        rng = random.Random(1)
        for attempt in range(KILLS):
            checkpoint = self.folder / f"checkpoint{attempt}"
            process = self.start("fit", "-", *options, "--checkpoint", checkpoint)
            wait_until(checkpoint.exists)
            # Every other run has saved some rows before it is killed, however slow the disk is.
            saved = rng.randrange(2000, len(lines)) if attempt % 2 == 0 else 0
            sent = rng.randrange(saved, len(lines))
            process.stdin.write(b"".join(lines[:saved]))
            wait_until(lambda path=checkpoint, rows=saved: rows_covered(path) == rows)
            # The pauses only vary the moment of the kill.
            for first in range(saved, sent, 500):
                process.stdin.write(b"".join(lines[first : min(first + 500, sent)]))
                time.sleep(0.002)
            time.sleep(rng.random() / 100)
            process.kill()
            process.wait()
            done = rows_covered(checkpoint)
            self.assertTrue(saved <= done <= sent, (saved, done, sent))
            self.assertEqual(
                essence(fit("-", "--resume", checkpoint, stdin=b"".join(lines[done:]))), whole
            )

    def test_a_full_disk_is_named_and_the_previous_file_survives(self):
        data = self.write("data", output("generate", "--rows", 2000, "--features", 50))
        for flag in ("--model", "--checkpoint"):
            path = self.folder / flag[2:]
            fit(data, flag, path)
            before = path.read_bytes()
            result = subprocess.run(
                [PROGRAM, "fit", data, flag, path, "--l2", "1"],
                capture_output=True,
                check=False,
                preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500)),
            )
            self.assertEqual(result.returncode, 1)
            self.assertIn(f"cannot write {path}: File too large", result.stderr.decode())
            self.assertEqual(path.read_bytes(), before)
        self.assertEqual(
            sorted(p.name for p in self.folder.iterdir()), ["checkpoint", "data", "model"]
        )

    def test_bad_input_keeps_what_was_learned_and_the_earlier_model(self):
        packed, model = gzip.compress(output("generate", "--rows", 3000)), self.folder / "model"
        self.assertEqual(run("fit", "-", "--model", model, stdin=packed[:150000]).returncode, 1)
        first = rows_in(model)
        self.assertGreater(first, 1000)
        self.assertIn(b"truncated", run("fit", "-", "--model", model, stdin=packed[:50000]).stderr)
        self.assertEqual(rows_in(model), first)
        self.assertLess(0, rows_in(self.folder / "model.partial"))

    def test_damaged_and_newer_files_are_named(self):
        data = FILES / "reader/table.csv"
        model = (FILES / "model/version1-table.json").read_bytes()
        checkpoint = (FILES / "checkpoint/version1").read_bytes()
        expected = output("predict", FILES / "model/version1-table.json", data)
        self.assertEqual(
            output("predict", self.write("m", model.replace(b"\n", b"\r\n")), data), expected
        )
        for content, cause in (
            (model[:200], b"truncated"),
            (model.replace(b'"version":1', b'"version":3'), b"newer"),
            (model.replace(b'errors":[', b'errors":[1,'), b"differ in number"),
            (b"[1]", b"not a riskmin model"),
        ):
            result = run("predict", self.write("m", content), data)
            self.assertEqual(result.returncode, 1)
            self.assertIn(cause, result.stderr)
        for content, cause in (
            (checkpoint[:-9], b"truncated"),
            (checkpoint.replace(b"\n", b"\r\n"), b"line ends"),
            (checkpoint[:22] + b"\x7f" + checkpoint[23:], b"newer"),
            (model, b"not a riskmin"),
        ):
            path = self.write("c", content)
            result = run("fit", "-", "--resume", path, "--checkpoint", path)
            self.assertEqual((result.returncode, path.read_bytes()), (1, content))
            self.assertIn(cause, result.stderr)

    def test_files_of_version_1_still_open(self):
        for name, data in (("table", "table.csv"), ("sparse", "sparse.svm")):
            path = FILES / f"model/version1-{name}.json"
            stored = json.loads(path.read_text())
            weights = stored["weights"] if name == "table" else sum(stored["weights"], [])
            score = json.loads(output("predict", path, FILES / "reader" / data, "--json"))
            self.assertAlmostEqual(
                score["loss"] + stored["l2"] / 2 * sum(w * w for w in weights),
                stored["objective"],
                10,
            )
        # The checkpoint has the first 1,500 of these rows, most of them already folded.
        rows = "x,k,y\n" + "".join(
            f"{i % 7},{'ab'[i % 2]},{i % 7 * 2 + i % 2 + i % 3}\n" for i in range(2100)
        )
        least = fit(self.write("rows", rows), "--loss", "squared")["objective"]
        # Given all rows, a run that ignored the checkpoint would do as well.
        for text in rows, "".join(rows.splitlines(True)[1 + 1500 :]):
            resumed = fit("-", "--resume", FILES / "checkpoint/version1", stdin=text.encode())
            self.assertEqual(resumed["samples"], 2100)
            self.assertAlmostEqual(resumed["objective"], least, 6)

    def test_a_short_stream_is_resumed_with_the_options_that_it_was_read_with(self):
        # It ends before its columns are settled, so its checkpoint holds text and no schema.
        lines = ["y,w,id,x\n", *(f"{i % 5 + i % 3},{1 + i % 4},{i},{i % 5}\n" for i in range(1500))]
        reading = ("--label", "y", "--weight", "w", "--ignore", "id", "--loss", "squared")
        path = self.folder / "checkpoint"
        fit("-", *reading, "--checkpoint", path, stdin="".join(lines[:200]).encode())
        resumed = fit("-", "--resume", path, stdin="".join(lines[200:]).encode())
        whole = fit("-", *reading, stdin="".join(lines).encode())
        self.assertEqual((resumed["features"], resumed["samples"]), (["x"], 1500))
        self.assertEqual(resumed["weights"], whole["weights"])

    def test_a_checkpoint_is_refused_for_a_file_with_other_features(self):
        path = self.folder / "checkpoint"
        rows = [output("generate", "--rows", 2000, "--features", count) for count in (5, 3)]
        fit(self.write("first", rows[0]), "--checkpoint", path)
        result = run("fit", self.write("second", rows[1]), "--resume", path)
        self.assertEqual(result.returncode, 2)
        self.assertIn(b"other features", result.stderr)

    def test_a_run_with_no_rows_leaves_a_checkpoint_alone(self):
        path = self.write("checkpoint", (FILES / "checkpoint/version1").read_bytes())
        self.assertEqual(run("fit", "-", "--checkpoint", path).returncode, 1)
        self.assertEqual(path.read_bytes(), (FILES / "checkpoint/version1").read_bytes())

    def test_a_sorted_stream_is_warned_of(self):
        lines = output("generate", "--rows", 3000, "--features", 2).splitlines(True)
        self.assertEqual(fit("-", stdin=b"".join(lines))["warnings"], [])
        self.assertIn("sorted by label", fit("-", stdin=b"".join(sorted(lines)))["warnings"][0])

    def test_an_output_cannot_overwrite_the_data(self):
        data = self.write("data", "1 1:1\n0 1:2\n")
        self.assertEqual(run("fit", data, "--trace", f"{self.folder}/./data").returncode, 2)
        self.assertEqual(data.read_text(), "1 1:1\n0 1:2\n")


main()

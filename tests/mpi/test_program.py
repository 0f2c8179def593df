"""The program under a real mpirun."""

import csv
import json
import os
import random
import signal
import statistics
import subprocess
import time
from functools import partial
from pathlib import Path

from harness import PROGRAM, Case, fit, main, output
from logs import log_rows, table

MPIRUN = os.environ["MPIRUN"].split()


def command(ranks, *arguments):
    return [*MPIRUN, str(ranks), PROGRAM, "fit", "--threads", "1", *map(str, arguments)]


def launch(ranks, *arguments):
    return subprocess.run(command(ranks, *arguments), capture_output=True, timeout=200, input=b"")


def fit_on(ranks, *arguments):
    result = launch(ranks, *arguments, "--json")
    assert result.returncode == 0, result.stderr.decode()
    return json.loads(result.stdout)


def first_iteration(trace):
    return int(next(csv.DictReader(trace.read_text().splitlines()))["iteration"])


class Shards(Case):
    def files(self, parts):
        for rank, part in enumerate(parts):
            self.write(f"part-{rank}", part)
        return self.folder / "part-{rank}"

    def pipes(self, parts):
        for rank, part in enumerate(parts):
            pipe = self.folder / f"pipe-{rank}"
            pipe.unlink(missing_ok=True)
            os.mkfifo(pipe)
            script = ["sh", "-c", 'exec cat "$0" >"$1"', self.write(f"text-{rank}", part), pipe]
            writer = subprocess.Popen(script)
            self.addCleanup(writer.wait)
            self.addCleanup(writer.kill)
        return self.folder / "pipe-{rank}"

    def assert_same_model(self, found, expected, places):
        for name in "features", "labels", "loss", "samples", "missing_cells":
            self.assertEqual(found[name], expected[name])
        self.assertAlmostEqual(found["objective"], expected["objective"], places)

    def test_wide_shards_get_one_visit_a_row_and_resume_with_the_same_bits(self):
        head, *lines = table(log_rows(16_000, "squared")).splitlines(keepends=True)
        options, checkpoint = ("--l2", "auto", "--memory", "100K"), self.folder / "checkpoint"
        parts = [head + b"".join(lines[:7000]), head + b"".join(lines[7000:])]
        whole = fit_on(2, self.pipes(parts), *options)
        alone = fit("-", *options, stdin=head + b"".join(lines))
        self.assertEqual((whole["evaluations"], whole["features"]), (16_000, alone["features"]))
        self.assertGreater(statistics.correlation(whole["weights"], alone["weights"]), 0.99)
        self.assertAlmostEqual(whole["fields"][0]["l2"] / alone["fields"][0]["l2"], 1, delta=0.15)

        fit_on(2, self.pipes(parts), *options, "--max-samples", 9000, "--checkpoint", checkpoint)
        resumed = fit_on(2, self.pipes(parts), *options, "--resume", checkpoint)
        # A failing assertEqual would spend minutes on the difference of two such lists.
        self.assertTrue(resumed["weights"] == whole["weights"])

    def test_interactions_of_shards_give_the_whole_files_optimum(self):
        rng = random.Random(2)
        rows = [(rng.choice("pq"), f"v{k // 700}", rng.gauss(0, 1)) for k in range(4200)]
        rows = [(a, b, x, (a == "p") * int(b[1]) * x + rng.gauss(0, 1)) for a, b, x in rows]
        table = [f"{a},{b},{x},{y}\n" for a, b, x, y in rows]
        turned = [f"{y},{x},{b},{a}\n" for a, b, x, y in rows[2100:]]
        text = [f"{y} |a {a} |b {b} | x:{x}{' |late k' * (b == 'v5')}\n" for a, b, x, y in rows]
        for whole, parts in (
            (["a,b,x,y\n", *table], (["a,b,x,y\n", *table[:2100]], ["y,x,b,a\n", *turned])),
            (text, (text[:2100], text[2100:])),
        ):
            for hashing in (), ("--hash-bits", 20, "--compact"):
                options = "--interactions", "all", "--tolerance", 1e-12, "--l2", 0.01, *hashing
                expected = fit(self.write("whole", "".join(whole)), *options)
                found = fit_on(2, self.files(map("".join, parts)), *options)
                self.assertCountEqual(found["features"], expected["features"])
                self.assertAlmostEqual(found["objective"], expected["objective"], 9)

    def test_sorted_files_with_their_own_features_and_labels_give_the_whole_files_optimum(self):
        rng = random.Random(1)
        rows = [f"{k} 1:{rng.gauss(k, 2)} {2 + k}:{rng.random()}\n" for k in (0, 1, 2) * 1500]
        rows.sort()
        parts = ["".join(rows[:1000]), "", "".join(rows[1000:3000]), "".join(rows[3000:])]
        whole = fit(self.write("whole", "".join(parts)))
        found = fit_on(4, self.files(parts), "--model", self.folder / "model")
        self.assertEqual(found["status"], "converged")
        self.assert_same_model(found, whole, 6)
        self.assertEqual(json.loads((self.folder / "model").read_text()), found)

    def test_shards_agree_on_the_columns_that_occur(self):
        rng = random.Random(3)

        def part(indices):
            rows = ((rng.choice(indices), rng.gauss(0, 1)) for _ in range(1500))
            return "".join(f"{x * (j % 5) + rng.gauss(0, 1)} 1:1 {j}:{x}\n" for j, x in rows)

        parts = [part((2, 9)), part((9, 3_000_001, 70_003))]
        whole = fit(self.write("whole", "".join(parts)), "--compact")
        self.assertEqual(whole["features"], ["1", "2", "9", "70003", "3000001"])
        for source in self.files, self.pipes:
            self.assert_same_model(fit_on(2, source(parts), "--compact"), whole, 6)

    def test_shards_agree_on_values_that_they_spell_differently(self):
        def part(store, town, yes, no):
            rows = [f"{store},{town},{yes}\n", f"a,{town},{no}\n", f"{store},b,{no}\n"] * 20
            return "store,town,y\n" + "".join(rows)

        parts = [part("2", "Oslo", "Yes", "no"), part("2.0", "oslo", "yes", "NO")]
        for source in self.files, self.pipes:
            found = fit_on(2, source(parts), "--categorical", "store")
            self.assertEqual(found["labels"], ["no", "Yes"])
            self.assertEqual(
                found["features"], ["store=2", "store=a", "town=Oslo", "town=b", "town=oslo"]
            )
            self.assertIn("'Oslo' and 'oslo'", " ".join(found["warnings"]))

    def test_tables_agree_on_columns_and_values_as_files_and_as_pipes(self):
        rng = random.Random(2)

        def row(towns):
            town, size = rng.choice(towns), rng.gauss(0, 1)
            label = "yes" if rng.gauss(size + (town in "ac"), 1) > 0 else "no"
            return [label, town, "" if rng.random() < 0.02 else str(size)]

        tables = [[row(towns) for _ in range(1500)] for towns in ("ab", "cb", "dca")]
        lines = [[",".join(cells) + "\n" for cells in table] for table in tables]
        parts = [
            "sold,town,size\n" + "".join(lines[0]),
            "".join(lines[1]),
            "size,town,sold\n" + "".join(",".join(cells[::-1]) + "\n" for cells in tables[2]),
        ]
        whole = fit(self.write("whole", "".join(parts[:2] + lines[2])), "--label", "sold")
        self.assert_same_model(fit_on(3, self.files(parts), "--label", "sold"), whole, 6)
        self.assert_same_model(fit_on(3, self.pipes(parts), "--label", "sold"), whole, 6)

    def test_streams_beyond_memory_end_near_the_optimum_and_resume(self):
        parts = [output("generate", "--rows", n, "--seed", n) for n in (30000, 500, 60000)]
        whole = self.write("whole", b"".join(parts))
        least = fit(whole, "--l2", 0)["objective"]
        checkpoint, model = self.folder / "checkpoint", self.folder / "model"
        options = "--l2", 0, "--memory", "1M", "--model", model, "--checkpoint", checkpoint
        trace = self.folder / "trace"
        for more in (), ("--max-samples", 40000), ("--resume", checkpoint):
            samples = fit_on(3, self.pipes(parts), *options, "--trace", trace, *more)["samples"]
            self.assertEqual(samples, 40000 if "--max-samples" in more else 90500)
            self.assertEqual(first_iteration(trace) > 1, "--resume" in more)
            if "--max-samples" in more:
                continue
            # Within a quarter of the excess risk that the exact minimizer has, d / 2n.
            loss = json.loads(output("predict", model, whole, "--json"))["loss"]
            self.assertLess(loss - least, 21 / (2 * 90500) / 4)
        refused = launch(2, self.files(parts), "--resume", checkpoint)
        self.assertEqual(refused.returncode, 2)
        self.assertIn(b"from 3 ranks with a shard each", refused.stderr)

    def test_a_bad_row_or_a_missing_file_on_one_rank_ends_all(self):
        good = output("generate", "--rows", 2000)
        parts = [good, good + b"1 2:x\n" + good]
        for data in self.files(parts), self.pipes(parts):
            result = launch(2, data, "--json")
            self.assertEqual(result.returncode, 1)
            self.assertEqual(json.loads(result.stdout)["status"], "bad_input")
            self.assertIn(b"-1, line 2001: '2:x'", result.stderr)
        result = launch(3, self.folder / "part-{rank}")
        self.assertEqual(result.returncode, 1)
        self.assertEqual(result.stderr.count(b"rank 2: cannot open"), 1)

    def test_a_bad_row_within_the_first_batch_is_not_taken_for_the_end(self):
        good = output("generate", "--rows", 2000)
        result = launch(2, self.pipes([good, b"1 2:x\n" + good]))
        self.assertEqual(result.returncode, 1)
        self.assertIn(b"line 1: '2:x'", result.stderr)

    def test_choices_from_the_labels_are_those_of_the_whole(self):
        rng = random.Random(3)
        parts = ["".join(f"{k} 1:{rng.gauss(k, 1)}\n" for _ in range(1500)) for k in (0, 1)]
        least = fit(self.write("whole", "".join(parts)))["objective"]
        self.assertLess(fit_on(2, self.files(parts), "--l2", "auto")["objective"], 1.1 * least)
        for data in self.files, self.pipes:
            found = fit_on(2, data([parts[0] + "7 1:1\n", parts[1]]), "--skip-bad-rows")
            self.assertEqual((found["loss"], found["skipped_rows"]), ("logistic", 1))

    def test_a_shard_without_the_weights_is_refused_and_leaves_no_checkpoint(self):
        parts = ["a,w,y\n" + "1,2,0\n2,2,1\n" * 600, "a,y\n" + "1,0\n2,1\n" * 600]
        result = launch(2, self.pipes(parts), "--weight", "w", "--checkpoint", self.folder / "c")
        self.assertEqual(result.returncode, 1)
        self.assertIn(b"differ from the first shard's", result.stderr)
        self.assertEqual(list(self.folder.glob("c.*")), [])

    def kill_a_rank_once_saved(self, ranks, checkpoint, *arguments):
        """The run has no end, so it cannot finish first. Gives the iterations that were saved."""
        options = "--checkpoint", checkpoint, "--save-seconds", 0.01, "--trace", self.folder / "t"
        run = subprocess.Popen(command(ranks, *arguments, *options, "-q"), stderr=subprocess.PIPE)
        self.addCleanup(run.wait)
        self.addCleanup(run.terminate)  # Unlike a kill, this lets mpirun end its ranks.
        states = set()
        deadline = time.monotonic() + 200
        while len(states) < 3:
            self.assertTrue(run.poll() is None and time.monotonic() < deadline, "no checkpoints")
            time.sleep(0.005)
            states |= {checkpoint.stat().st_mtime_ns} if checkpoint.exists() else set()
        children = Path(f"/proc/{run.pid}/task/{run.pid}/children").read_text().split()
        os.kill(int(children[-1]), signal.SIGKILL)
        run.communicate(timeout=100)
        self.assertNotEqual(run.returncode, 0)
        return fit_on(2, *arguments, "--resume", checkpoint, "--max-iterations", 1)["iterations"]

    def test_after_a_rank_is_killed_the_run_goes_on(self):
        text = output("generate", "--rows", 2000, "--condition", 1e6, "--features", 5)
        endless = "--method", "norm", "--step", 0.1, "--max-epochs", 1e9, "--tolerance", 0
        whole = self.write("whole", text)
        parts = self.files([text, text[: text.index(b"\n", 9000)]])
        for ranks, data, uninterrupted in (3, whole, fit), (2, parts, partial(fit_on, 2)):
            checkpoint, trace = self.folder / f"checkpoint{ranks}", self.folder / "trace"
            saved = self.kill_a_rank_once_saved(ranks, checkpoint, data, *endless)
            options = *endless, "--max-iterations", saved + 8000
            resumed = fit_on(2, data, *options, "--resume", checkpoint, "--trace", trace)
            # A run that began again would reach the same bits too.
            self.assertEqual(first_iteration(trace), saved + 1)
            self.assertEqual(resumed["weights"], uninterrupted(data, *options)["weights"])

    def test_a_shard_beyond_the_last_rank_is_named(self):
        data = self.files([output("generate", "--rows", 200)] * 3)
        warning = f"{self.folder}/part-2 is left out, as the last rank is 1"
        self.assertIn(warning, fit_on(2, data)["warnings"])
        self.assertNotIn("left out", str(fit_on(3, data)["warnings"]))


class OtherLaunchers(Case):
    """One process, with the variables that a launcher would have given it."""

    HYDRA = {"PMI_SIZE": "2", "PMI_RANK": "0", "MPI_LOCALNRANKS": "1"}
    SRUN = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_NTASKS": "2", "SLURM_PROCID": "0"}
    # A lone process of Open MPI then starts no daemon, and looks for no network.
    ALONE = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}

    def start(self, name: str, variables: dict[str, str]) -> tuple[int, str]:
        self.write("part-0", "1 1:1\n-1 1:2\n" * 20)
        model = self.folder / "model"
        model.unlink(missing_ok=True)
        result = subprocess.run(
            [PROGRAM, "fit", self.folder / name, "--model", model],
            env=os.environ | self.ALONE | variables,
            capture_output=True,
            text=True,
            timeout=200,
        )
        self.assertEqual(model.exists(), result.returncode == 0, result.stderr)
        return result.returncode, result.stderr

    def test_processes_that_would_each_be_rank_0_are_refused(self) -> None:
        for name, variables, cause in (
            ("part-{rank}", self.HYDRA, r"PMI_SIZE=2.*finds no others"),
            ("part-{rank}", self.SRUN, r"NUM_TASKS=2.*finds no others"),
            ("part-{rank}", {"PMI_ID": "1"}, r"PMI_ID=1.*finds no others"),
        ):
            with self.subTest(name=name, variables=variables):
                code, message = self.start(name, variables)
                self.assertEqual(code, 2)
                self.assertRegex(message, cause)

    def test_other_processes_fit_alone_and_say_so_if_there_are_several(self) -> None:
        for name, variables, several in (
            ("part-{rank}", self.HYDRA | {"PMI_SIZE": "1"}, False),
            ("part-0", {"SLURM_NTASKS": "2", "SLURM_PROCID": "0"}, False),  # A batch script.
            ("part-0", self.SRUN | {"SLURM_STEP_NUM_TASKS": "1"}, False),
            ("part-0", self.SRUN | {"OMPI_COMM_WORLD_SIZE": "1"}, False),
            ("part-0", self.SRUN, True),
            ("part-0", self.HYDRA, True),
        ):
            with self.subTest(name=name, variables=variables):
                code, message = self.start(name, variables)
                self.assertEqual((code, "each fits on its own" in message), (0, several))

    def test_an_mpi_without_threads_is_refused(self) -> None:
        source = self.write(
            "single.c",
            "int PMPI_Init_thread(int*, char***, int, int*);\n"
            "int MPI_Init_thread(int* argc, char*** argv, int wanted, int* provided) {\n"
            "  return PMPI_Init_thread(argc, argv, 0, provided);\n"
            "}\n",
        )
        library = self.folder / "single.so"
        subprocess.run(["cc", "-shared", "-fPIC", source, "-o", library], check=True)
        code, message = self.start("part-{rank}", {"LD_PRELOAD": str(library)})
        self.assertEqual(code, 1)
        self.assertIn("provides only MPI_THREAD_SINGLE", message)


main()

"""riskmin minimize, on simulators that are other programs."""

import csv
import json
import math
import re
import shlex
import signal
import subprocess
import time
from pathlib import Path

from harness import PROGRAM, Case, main, output, run

ROOT = Path(__file__).parents[2]
# The squared distance to a point that is uniform within 1 of (3, 5).
BOWL = 'printf "%.17g\\n", (a - 2 - 2 * rand()) ^ 2 + (b - 4 - 2 * rand()) ^ 2'


def awk(body=BOWL):
    given = ("seed={seed}", "a={x1}", "b={x2}")
    flags = [word for pair in given for word in ("-v", pair)]
    return ["--", "awk", *flags, f"BEGIN {{ srand(seed); {body} }}"]


def minimize(*arguments):
    summary = json.loads(output("minimize", "--json", "--start", "1,1", *arguments))
    del summary["seconds"]
    return summary


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def wait_for(condition):
    end = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.01)


def lines_of(path):
    return path.read_text().splitlines() if path.exists() else []


class Minimize(Case):
    def fails(self, code, words, *arguments):
        result = run("minimize", "--start", "1,1", *arguments)
        self.assertEqual(result.returncode, code, result.stderr)
        self.assertIn(words, result.stderr.decode())

    def test_any_number_of_workers_finds_the_same_minimizer(self):
        alone = minimize("--max-calls", 400, *awk())
        self.assertLess(math.dist(alone["x"], (3, 5)), 0.3)
        self.assertLessEqual(alone["calls"], 400)
        self.assertEqual(minimize("--max-calls", 400, "--workers", 5, *awk()), alone)

    def test_the_manuals_example_staffs_the_queue(self):
        page = (ROOT / "docs/simulation.md").read_text().replace("\\\n", "")
        words = shlex.split(re.search(r"riskmin (minimize --start.*queue\.awk)", page)[1])
        printed = output(*words[:-1], ROOT / words[-1]).decode()
        servers, rate = (float(re.search(rf"^x{j} +(\S+)", printed, re.M)[1]) for j in (1, 2))
        blocking, load = 1, 8 / rate
        for k in range(1, int(servers) + 1):
            blocking = load * blocking / (k + load * blocking)
        wait = blocking / (1 - load / servers * (1 - blocking)) / (servers * rate - 8)
        # By Erlang's formula, the least cost with a wait of at most 0.1 is 21.7.
        self.assertLess(wait, 0.11)
        self.assertLess(servers * (1 + rate**2), 22.5)

    def test_whole_numbers_and_seeds_arrive_as_digits_within_the_constraints(self):
        checks = "if (b !~ /^[0-9]+$/ || seed !~ /^[1-9][0-9]*$/ || seed >= 2 ^ 31) exit 1; "
        limits = ("--lower", 0, "--integer", "x2", "--constraint", "2*x1 + x2 <= 6")
        found = minimize("--max-calls", 600, *limits, *awk(checks + BOWL))
        self.assertEqual(found["failed_calls"], 0)
        self.assertLess(math.dist(found["x"], (1, 4)), 1e-6)

    def test_no_shell_sees_the_arguments(self):
        seen, mark = self.folder / "seen", self.folder / "mark"
        script = self.write("sim", f'printf "%s\\n" "$@" > {seen}; echo 1')
        texts = [f"$(touch {mark}); `touch {mark}`", "a b,c", "*", "", "[1,2]", "--json", "{other}"]
        minimize("--max-calls", 20, "--", "sh", script, *texts, "{x1}/{x2}")
        self.assertEqual(lines_of(seen)[:-1], texts)
        self.assertFalse(mark.exists())

    def test_seeds_that_always_fail_are_dropped_and_counted(self):
        for failure in ("exit 3", 'print "oops"; exit', 'print "nan"; exit', "exit"):
            with self.subTest(failure):
                found = minimize(
                    "--max-calls", 400, *awk(f"if (seed % 4 == 0) {{ {failure} }} {BOWL}")
                )
                self.assertGreater(found["failed_calls"], 0)
                self.assertLess(math.dist(found["x"], (3, 5)), 0.5)

    def test_first_calls_that_all_fail_show_the_programs_error(self):
        self.fails(1, "no licence", *awk('print "no licence" > "/dev/stderr"; exit 2'))
        self.fails(1, "died of signal 11", "--", "sh", "-c", "kill -SEGV $$", "{x1}")
        self.fails(1, "2 numbers", "--mean-at-most", 1, *awk())
        self.fails(1, "did not end within", "--call-seconds", 0.02, "--", "sleep", "9", "{x1}")
        self.fails(1, "cannot start", "--", self.folder / "absent", "{x1}")

    def test_quick_crashes_do_not_outvote_calls_that_are_still_running(self):
        script = "[ $(($0 % 2)) = 0 ] && exit 1; sleep 0.3; echo $1"
        options = ("--integer", "all", "--max-calls", 5000, "--max-seconds", 1, "--workers", 50)
        self.assertGreater(
            minimize(*options, "--", "sh", "-c", script, "{seed}", "{x1}")["calls"], 0
        )

    def test_wrong_usage_is_named(self):
        self.fails(2, "after --")
        self.fails(2, "there is no x3", "--", "echo", "{x3}")
        self.fails(2, "there is no x3", "--integer", "x3", *awk())
        self.fails(2, "not a linear constraint", "--constraint", "x1*x2 <= 1", *awk())
        self.fails(2, "lower", "--lower", "0,0,0", *awk())

    def test_a_limit_that_cannot_be_met_fails_and_prints_the_last_point(self):
        limited = ("--mean-at-most", 0, "--max-calls", 200, *awk("print a, 1 + a * a + b * b"))
        result = run("minimize", "--json", "--start", "1,1", *limited)
        self.assertEqual(result.returncode, 1)
        summary = json.loads(result.stdout)
        self.assertEqual(summary["status"], "infeasible")
        self.assertAlmostEqual(summary["means"][0]["mean"], 1, delta=0.2)
        self.assertRegex(summary["message"], "mean 1 is 1.* its limit is 0")

    def test_a_resumed_run_goes_on_with_its_trace(self):
        trace, saved = self.folder / "trace.csv", self.folder / "run.ckpt"
        minimize("--max-calls", 100, "--trace", trace, "--checkpoint", saved, *awk())
        first = trace.read_text()
        minimize("--max-calls", 200, "--trace", trace, "--resume", saved, *awk())
        self.assertTrue(trace.read_text().startswith(first))
        self.assertGreater(int(list(csv.DictReader(lines_of(trace)))[-1]["calls"]), 100)

    def test_the_trace_and_the_report_show_the_variables(self):
        trace, page = self.folder / "trace.csv", self.folder / "page.html"
        minimize("--max-calls", 200, "--trace", trace, *awk())
        last = list(csv.DictReader(lines_of(trace)))[-1]
        self.assertLess(math.dist((float(last["x1"]), float(last["x2"])), (3, 5)), 0.5)
        output("report", trace, "-o", page)
        self.assertRegex(page.read_text(), "(?s)x1.*x2")

    def hanging(self):
        """Logs its calls. While the file `hang` exists, those after the 60th start a sleeper."""
        log, hang, pids = (self.folder / name for name in ("log", "hang", "pids"))
        script = f"""sleep 0.003
            if [ -e {hang} ] && [ $(wc -l < {log}) -ge 60 ]; then
              sleep 100 & echo $! >> {pids}; wait
            fi
            echo call >> {log}; exec "$@"
            """
        log.touch()
        hang.touch()
        return ["--", "sh", self.write("sim", script), *awk()[1:]], log, hang, pids

    def start(self, *arguments):
        command = [PROGRAM, "minimize", "--json", "--start", "1,1", *map(str, arguments)]
        process = subprocess.Popen(command, stdout=subprocess.PIPE)
        self.addCleanup(process.communicate)
        self.addCleanup(process.kill)
        return process

    def test_ctrl_c_ends_the_children_and_prints_the_best_point(self):
        self.check_stop(signal.SIGINT)

    def test_so_does_a_closed_terminal(self):
        self.addCleanup(signal.signal, signal.SIGHUP, signal.signal(signal.SIGHUP, signal.SIG_DFL))
        self.check_stop(signal.SIGHUP)

    def check_stop(self, cause):
        program, _, _, pids = self.hanging()
        process = self.start("--workers", 2, *program)
        wait_for(lambda: lines_of(pids))
        process.send_signal(cause)
        summary = json.loads(process.stdout.read())
        self.assertEqual((process.wait(), summary["status"]), (0, "stopped"))
        self.assertLess(math.dist(summary["x"], (3, 5)), 1.5)
        wait_for(lambda: not any(map(is_running, lines_of(pids))))

    def test_a_killed_run_loses_only_the_call_in_flight(self):
        program, log, hang, pids = self.hanging()
        checkpoint = self.folder / "run.ckpt"
        process = self.start("--max-calls", 120, "--checkpoint", checkpoint, *program)
        wait_for(lambda: lines_of(pids))
        hang.unlink()
        process.kill()
        process.wait()
        subprocess.run(["sh", "-c", 'kill "$@"', "sh", *lines_of(pids)], check=False)
        wait_for(lambda: len(lines_of(log)) == 61)
        resumed = minimize("--max-calls", 120, "--resume", checkpoint, *program)
        self.assertEqual(len(lines_of(log)), resumed["calls"] + 1)
        self.assertEqual(resumed, minimize("--max-calls", 120, *awk()))


if __name__ == "__main__":
    main()

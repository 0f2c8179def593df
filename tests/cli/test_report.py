"""riskmin report, and what a run shows on the way."""

import os
import pty
import re
import select
import subprocess
import time
from html.parser import HTMLParser

from harness import PROGRAM, Case, main, output, run

HEADER = "iteration,samples,seconds,batch_size,step,risk,risk_error,excess_risk,grown_by\n"
DECADES = HEADER + "".join(f"{k},{10**k},{k},2,0.5,{10.0**-k},,,norm\n" for k in (1, 2, 3))


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], []
        self.feed(html.decode())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text.append(data.strip())

    def lines(self):
        return [
            [tuple(map(float, point.split(","))) for point in attributes["points"].split()]
            for tag, attributes in self.tags
            if tag == "polyline"
        ]


class Terminal:
    """What a user sees of a program's standard error."""

    def __init__(self):
        self.screen, self.end = pty.openpty()
        self.received = b""

    def lines(self):
        """Each line as it stands after its last erasure. The cursor is on the last one."""
        return [line.split(b"\r\x1b[K")[-1] for line in self.received.split(b"\r\n")]

    def wait_for(self, pattern):
        deadline = time.monotonic() + 120
        while not re.search(pattern, self.received):
            assert time.monotonic() < deadline, f"no {pattern} in {self.lines()}"
            if select.select([self.screen], [], [], 1)[0]:
                self.received += os.read(self.screen, 4096)

    def close(self):
        os.close(self.screen)
        os.close(self.end)


class Report(Case):
    def page(self, *traces):
        output("report", *traces, "-o", self.folder / "page")
        return Page((self.folder / "page").read_bytes())

    def test_real_traces_are_overlaid_and_names_stay_text(self):
        rows = output("generate", "--rows", 20000)
        traces = self.folder / "a", self.folder / "<img src=x onerror='y'>&amp;"
        for trace, method in zip(traces, ("pooled", "inner-product"), strict=True):
            output("fit", "-", "--method", method, "--trace", trace, stdin=rows)
        page = self.page(*traces)
        self.assertIn(str(traces[1]), page.text)
        self.assertEqual(len(page.lines()), 2 * 4 + 1)  # Only pooled estimates the excess risk.
        for tag, attributes in page.tags:
            self.assertNotIn(tag, ("script", "img", "link"))
            self.assertFalse({"src", "href"} & attributes.keys())

    def test_decades_are_evenly_spaced_on_both_axes(self):
        (x0, y0), (x1, y1), (x2, y2) = self.page(self.write("t", DECADES)).lines()[0]
        self.assertAlmostEqual(x2 - x1, x1 - x0, delta=0.2)
        self.assertAlmostEqual(y2 - y1, y1 - y0, delta=0.2)
        self.assertTrue(x0 < x1 and y0 < y1)

    def test_noisy_first_rows_and_the_time_of_reading_do_not_set_the_scale(self):
        def trace(name, final):
            rows = [(4**k, 100 + k / 100, final + 2.0**-k, 2.0**-k) for k in range(1, 12)]
            rows = [(2, 100, 0.01, 1e-6), *rows]  # A tiny batch that is lucky.
            text = "".join(
                f"{n},{n},{t},{n},1,{mean},{error},,none\n" for n, t, mean, error in rows
            )
            return self.write(name, HEADER + text)

        first, second, timed, _ = self.page(trace("a", 0.3), trace("b", 0.304)).lines()[:4]
        self.assertGreater(first[-1][1] - second[-1][1], 100)
        self.assertGreater(timed[-1][0] - timed[0][0], 300)

    def test_resaved_and_cut_traces_draw_the_same(self):
        expected = self.page(self.write("t", DECADES)).lines()
        spreadsheet = DECADES.replace(",", ";").replace(".", ",").replace("\n", "\r\n")
        for text in DECADES + "4,10", spreadsheet.encode("utf-16"), "\ufefftitle\n\n" + DECADES:
            self.assertEqual(self.page(self.write("t", text)).lines(), expected)

    def test_negative_risks_are_drawn_and_long_traces_stay_small(self):
        rows = "".join(f"{k},{k},{k},2,1,{k % 7 - 3},,,none\n" for k in range(1, 50000))
        line = self.page(self.write("t", HEADER + rows)).lines()[0]
        self.assertEqual(len({y for _, y in line}), 7)
        self.assertLess(len(line), 2000)

    def test_bad_traces_are_named_and_nothing_is_overwritten(self):
        page = self.write("page", "earlier")
        for text, cause in (
            (DECADES.replace("0.01", "x"), "line 3: 'x'"),
            (DECADES.replace("0.01", "\uff11"), "line 3: '?'"),
            ("1 1:2", "not a trace"),
        ):
            result = run("report", self.write("t", text), "-o", page)
            self.assertEqual((result.returncode, page.read_text()), (1, "earlier"))
            self.assertIn(cause, result.stderr.decode())
        self.assertEqual(run("report", page, "-o", page).returncode, 2)

    def test_a_terminal_has_one_live_line_that_moves_within_a_batch(self):
        terminal = Terminal()
        self.addCleanup(terminal.close)
        command = [PROGRAM, "fit", "-", "--max-samples", "1e6"]
        streams = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": terminal.end}
        with subprocess.Popen(command, **streams) as fitting:
            # The rows wait for the live line, so that the first note always has to erase it.
            terminal.wait_for(rb"\r\x1b\[K +0 rows")
            fitting.stdin.write(output("generate", "--rows", 3000))
            fitting.stdin.flush()
            terminal.wait_for(rb"\r\x1b\[K +3k rows[^\r]*risk[^\r]*\[-+\][^\r]* left")
            fitting.stdin.close()
            terminal.wait_for(rb"Every row was used[^\r]*\r\n")
        self.assertEqual(fitting.returncode, 0)
        self.assertRegex(terminal.lines()[0], rb"^chose the logistic loss")
        self.assertNotRegex(b"\n".join(terminal.lines()), rb"\dk? rows")


main()

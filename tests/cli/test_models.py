"""Exposures, frequencies, class weights, several files, and what a person reads of a fit."""

import gzip
import json
import math
import random
import struct

from harness import Case, fit, main, output, run


def counts(rows=600, seed=0):
    rng = random.Random(seed)
    return [
        (
            f"r{k}",
            rng.choice(["a", "b", "c,d"]),
            round(rng.gauss(0, 1), 3),
            1 + k % 4,
            rng.randrange(5),
        )
        for k in range(rows)
    ]


def table(rows, order=range(5), delimiter=","):
    lines = [("id", "kind", "x", "size", "y"), *rows]
    return "".join(delimiter.join(f'"{line[j]}"' for j in order) + "\n" for line in lines)


FLAGS = "--ignore", "id", "--exposure", "size"


class Models(Case):
    def refused(self, cause, *arguments, code=2, stdin=b""):
        result = run(*arguments, stdin=stdin)
        self.assertEqual(result.returncode, code, result.stderr)
        self.assertIn(cause, result.stderr.decode())

    def test_an_exposure_gives_each_kind_its_events_over_its_exposure(self):
        rows, model = counts(), self.folder / "model"
        data = self.write("t", table(rows))
        summary = fit(data, "--ignore", "id,x", "--exposure", "size", "--l2", 0, "--model", model)
        self.assertEqual((summary["loss"], summary["version"]), ("poisson", 2))
        lines = output("predict", model, data, "--id", "id", "--print-header").decode().split()
        self.assertEqual(lines[0], "id,prediction")
        for (name, kind, _, size, _), line in zip(rows, lines[1:], strict=True):
            rate = sum(r[4] for r in rows if r[1] == kind) / sum(r[3] for r in rows if r[1] == kind)
            self.assertEqual(line.split(",")[0], name)
            self.assertAlmostEqual(float(line.split(",")[1]), size * rate, places=7)
        alone = run("predict", model, "-", stdin=b"kind,x\na,0\n")
        self.assertIn(b"the exposure 'size' is absent and counts as 1", alone.stderr)

    def test_json_lines_and_binary_rows_take_the_new_columns(self):
        rows = [(x, x / 2, size, y) for _, _, x, size, y in counts()]
        names = "1", "2", "3", "4"
        flags = "--offset", 2, "--frequency", 3, "--loss", "tweedie"
        expected = fit(self.write("t", "".join(",".join(map(str, r)) + "\n" for r in rows)), *flags)
        lines = "".join(json.dumps(dict(zip(names, r, strict=True))) + "\n" for r in rows)
        raw = b"".join(struct.pack("<4d", *r) for r in rows)
        for data, more in (lines, ()), (raw, ("--format", "float64", "--columns", 4)):
            found = fit(self.write("u", data), *flags, *more)
            self.assertAlmostEqual(found["weights"][0], expected["weights"][0], places=9)
        self.refused(
            "lacks its offset", "fit", self.write("u", lines + '{"1":1,"4":1}\n'), *flags, code=1
        )

    def test_a_resumed_stream_keeps_all_that_was_chosen(self):
        rows = [(*r[:4], int(r[4] > 3)) for r in counts(9000)]
        text, checkpoint = table(rows).encode(), self.folder / "checkpoint"
        flags = "--ignore=id", "--frequency=size", "--offset=x", "--memory=100k", "--loss=logistic"
        flags += "--class-weight=balanced", "--l1=auto", "--nonnegative", "--standard-errors"
        whole = fit("-", *flags, stdin=text)
        fit("-", *flags, "--checkpoint", checkpoint, stdin=table(rows[:5000]).encode())
        resumed = fit("-", "--resume", checkpoint, stdin=table(rows[5000:]).encode())
        for name in "weights", "intercept", "intercept_error", "class_weights", "l1", "score":
            self.assertEqual(resumed[name], whole[name], name)

    def test_proportions_are_their_trials(self):
        groups = [(0, 10, 10), (1, 4, 4), (2, 10, 3), (3, 8, 0), (4, 5, 1)]
        shares = "x,n,y\n" + "".join(f"{x},{n},{k / n}\n" for x, n, k in groups)
        trials = "x,y\n" + "".join(f"{x},{int(i < k)}\n" for x, n, k in groups for i in range(n))
        flags = "--loss", "logistic", "--class-weight", "1=3"
        found = fit(self.write("t", shares), "--weight", "n", *flags)
        self.assertEqual(found["labels"], ["0", "1"])
        self.assertAlmostEqual(
            found["weights"][0], fit(self.write("u", trials), *flags)["weights"][0]
        )
        # The first proportion of a stream may come late, and after a single label.
        early = "x,y\n" + "0,1\n" * 1500
        late = fit("-", "--loss=logistic", "--l2=0", stdin=(early + "0,0.25\n" * 500).encode())
        self.assertAlmostEqual(late["intercept"], math.log(13 / 3), places=6)

    def test_what_cannot_be_meant_is_refused(self):
        data = self.write("t", table(counts()))
        for cause, *flags in (
            ("softmax takes no offset", "--offset", "x"),
            ("both the offset and the exposure", "--offset", "x", "--exposure", "x"),
            ("class weights need classes", "--class-weight", "balanced", "--loss", "poisson"),
            ("the label '7', and no row has it", "--class-weight", "7=2"),
            ("not balanced, or a list", "--class-weight", "1=2,3"),
            ("from 1 to 2", "--loss", "tweedie", "--tweedie-power", 3),
            ("needs --loss tweedie", "--tweedie-power", 1.2),
            ("smooth objective", "--nonnegative", "--method", "norm"),
        ):
            self.refused(cause, "fit", data, *flags)
        self.refused("is not positive", "fit", data, "--loss", "gamma", code=1)
        self.refused("is not a number above 0", "fit", data, "--exposure", "x", code=1)

    def test_several_files_are_one_table(self):
        rows = counts(2400)
        expected = fit(self.write("all", table(rows)), *FLAGS)
        parts = (
            self.write("a", table(rows[:50]).rstrip()),
            self.write("empty", ""),
            self.write("b", gzip.compress(("a title\n" + table(rows[50:1300])).encode())),
            self.write("c", table(rows[1300:], (4, 2, 0, 3, 1), ";").encode("utf-16")),
        )
        found = fit(*parts, *FLAGS)
        self.assertEqual((found["weights"], found["samples"]), (expected["weights"], 2400))
        for order in range(5), (1, 0, 2, 3, 4):
            bad = self.write("bad", "title\n" + table([*rows[:3], ("r", "a", 1, -1, 1)], order))
            self.refused(f"{bad}, line 6: the exposure '-1'", "fit", *parts, bad, *FLAGS, code=1)
        for other in table(rows, range(4)), table(rows).replace("kind", "sort"), "1 1:2\n" * 9:
            self.refused("other: ", "fit", parts[0], self.write("other", other), *FLAGS, code=1)
        self.refused("same file", "fit", *parts, "--model", parts[2])

    def test_several_files_of_other_formats(self):
        lines = output("generate", "--rows", 900, "--features", 3).splitlines(keepends=True)
        parts = self.write("a", b"".join(lines[:400])), self.write("b", b"".join(lines[400:]))
        self.assertEqual(fit(*parts)["weights"], fit(self.write("c", b"".join(lines)))["weights"])

        def npy(rows):
            header = f"{{'descr': '<f8', 'fortran_order': False, 'shape': ({len(rows)}, 2), }}\n"
            numbers = b"".join(struct.pack("<2d", r[2], r[4] + 0.5) for r in rows)
            return b"\x93NUMPY\x01\x00" + struct.pack("<H", len(header)) + header.encode() + numbers

        rows = counts()
        parts = self.write("a", npy(rows[:100])), self.write("b", npy(rows[100:]))
        self.assertEqual(fit(*parts)["weights"], fit(self.write("c", npy(rows)))["weights"])
        self.refused("truncated", "fit", self.write("a", npy(rows)[:-16]), parts[1], code=1)

    def test_the_summary_leads_with_what_matters_in_any_units(self):
        rng = random.Random(1)
        rows = [[rng.gauss(0, 1) for _ in range(30)] for _ in range(500)]
        text = ",".join(f"c{j}" for j in range(29)) + ",<b>,y\n"
        text += "".join(
            f"{str(r[:29])[1:-1]},{1e6 * r[29]},{5 * r[29] + r[3] + rng.random()}\n" for r in rows
        )
        data, model = self.write("t", text), self.folder / "model"
        lines = output("fit", data, "--standard-errors", "--model", model).decode().splitlines()
        first = next(k for k, line in enumerate(lines) if line.startswith("model"))
        self.assertEqual([line.split()[0] for line in lines[first + 1 : first + 3]], ["<b>", "c3"])
        self.assertRegex("\n".join(lines), r"\(intercept\) .* ± ")
        own, scored = (
            json.loads(model.read_text())["score"],
            json.loads(output("predict", model, data, "--json")),
        )
        for name in "rmse", "r2", "deviance_explained", "constant_loss":
            self.assertAlmostEqual(own[name], scored[name], places=10)
        page = output("report", model, "-o", "-").decode()
        self.assertNotIn("<b>", page)
        for part in "&#60;b&#62;", "Largest weights", "Fields by importance", "Calibration", "95%":
            self.assertIn(part, page)

    def test_ids_stay_text_and_with_their_rows(self):
        model = self.folder / "model"
        fit(self.write("t", "x,y\n" + "1,=a\n-1,b\n2,b\n" * 9), "--model", model)
        flags = "--id", "who", "--probabilities", "--print-header", "--skip-bad-rows"
        rows = b'x,who\n1,=1+1\nbad,lost\n2,"a,b"\n'
        lines = output("predict", model, "-", *flags, stdin=rows).decode().splitlines()
        self.assertEqual(lines[0], "who,prediction,p_=a,p_b")
        self.assertEqual([line[:6] for line in lines[1:]], ["'=1+1,", "", '"a,b",'])
        self.assertTrue(
            output("predict", model, "-", *flags[:2], stdin=b'{"who":7,"x":1}').startswith(b"7,")
        )
        self.refused("no column 'whom'", "predict", model, "-", "--id", "whom", stdin=rows)

    def test_a_long_input_is_scored_on_an_even_sample(self):
        model = self.folder / "model"
        fit(self.write("t", "1 1:1\n-1 1:-1\n" * 9), "--model", model)
        # Of the pairs of a positive and a negative row, 9 in 16 are in order and 6 are tied.
        rows = b"1 1:1\n" * 300_000 + b"1 1:-1\n-1 1:1\n" * 100_000 + b"-1 1:-1\n" * 300_000
        score = json.loads(output("predict", model, "-", "--json", stdin=rows))
        self.assertEqual((score["accuracy"], score["constant_accuracy"]), (0.75, 0.5))
        self.assertAlmostEqual(score["auc"], 0.75, places=3)


main()

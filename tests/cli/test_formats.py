"""Files as people save them give the clean file's result, or a message that names the cause."""

import bz2
import gzip
import json
import lzma
import random
import struct
import subprocess

from harness import Case, fit, main, output, run

NAMES = ["size", "città", "rate", "y"]


def make_rows(count, seed=1):
    rng = random.Random(seed)
    rows = []
    for _ in range(count):
        size, town, rate = rng.randint(1, 5000), rng.choice("abc"), round(rng.gauss(0, 1), 2)
        label = "yes" if size / 2000 + (town == "b") + rate + rng.gauss(0, 1) > 1.5 else "no"
        rows.append([size, town, rate, label])
    return rows


ROWS = make_rows(120)
NUMBERS = [[size, rate, float(label == "yes")] for size, _, rate, label in ROWS]


def table(rows=ROWS, names=NAMES, delimiter=",", cell=str):
    lines = [names] if names else []
    return "".join(delimiter.join(map(cell, line)) + "\n" for line in lines + rows)


def npy(rows, element="<f8", order=False):
    header = repr({"descr": element, "fortran_order": order, "shape": (len(rows), len(rows[0]))})
    code = "d" if element.endswith("8") else "f"
    body = b"".join(struct.pack(f"<{len(row)}{code}", *row) for row in rows)
    return b"\x93NUMPY\x01\x00" + struct.pack("<H", len(header)) + header.encode() + body


def zstd(data):
    return subprocess.run(["zstd"], input=data, capture_output=True, check=True).stdout


def json_lines(rows):
    return "".join(json.dumps(dict(zip(NAMES, row, strict=True))) + "\n" for row in rows)


CLEAN = table()
HEAD, BODY = CLEAN.split("\n", 1)
PACKERS = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress, "zstd": zstd}
ORDINARY = {
    "semicolons with decimal commas": table(delimiter=";").replace(".", ","),
    "grouped digits": table(cell=lambda c: f'"{c:,}"' if isinstance(c, int) else str(c)),
    "negatives in brackets": table(cell=lambda c: f"({-c})" if str(c)[0] == "-" else str(c)),
    "tabs": table(delimiter="\t"),
    "aligned with spaces": table(delimiter=" ", cell=lambda c: f"{c:>8}"),
    "quoted": table(cell=lambda c: f'"{c}"'),
    "padded": table(cell=lambda c: f" {c}\u00a0"),
    "title": "Sales, second quarter\n\nSource: us,,,\n" + CLEAN,
    "title with a year": "Sales, of, 2020\n" + CLEAN,
    "declared delimiter": "sep=|\n" + table(delimiter="|"),
    "blank rows": CLEAN.replace("no\n", "no\n\n") + ",,,\n\n,,,\n",
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "mixed line ends": CLEAN.replace("no\n", "no\r").replace("yes\n", "yes\r\n").rstrip(),
    "joined files": CLEAN[: CLEAN.index("\n", 900) + 1]
    + "\ufeff"
    + HEAD
    + CLEAN[CLEAN.index("\n", 900) :],
    "row numbers": table([[i, *row] for i, row in enumerate(ROWS)], ["", *NAMES]),
    "times": table(
        [[f"2024-03-01 12:{i % 60:02}:00", *r] for i, r in enumerate(ROWS)], ["at", *NAMES]
    ),
    "notes": table([[f'"no. {i},\n""x"""', *r] for i, r in enumerate(ROWS)], ["note", *NAMES]),
    "JSON Lines": json_lines(ROWS),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    **{name: pack(CLEAN.encode()) for name, pack in PACKERS.items()},
    **{
        f"two {n}": pack(HEAD.encode()) + pack(b"\n" + BODY.encode()) for n, pack in PACKERS.items()
    },
}


class Formats(Case):
    def fit(self, content, *options):
        return fit(self.write("data", content), *options)

    def refusal(self, content, *options):
        result = run("fit", self.write("data", content), *options)
        self.assertEqual(result.returncode, 1, result.stderr)
        return result.stderr.decode()

    def test_ordinary_variants_fit_and_predict_like_the_clean_file(self):
        model = self.folder / "model"
        clean = self.fit(CLEAN, "--model", model)
        self.assertEqual(clean["features"], ["size", "rate", "città=a", "città=b", "città=c"])
        expected = output("predict", model, "-", "--probabilities", stdin=CLEAN.encode())
        for name, content in ORDINARY.items():
            with self.subTest(name):
                other = self.fit(content)
                self.assertEqual(
                    (other["features"], other["weights"]), (clean["features"], clean["weights"])
                )
                self.assertEqual(
                    output("predict", model, self.folder / "data", "--probabilities"), expected
                )
        for content in BODY, CLEAN.replace("no\n", "no\n,,,\n"):
            self.assertEqual(self.fit(content)["weights"], clean["weights"])

    def test_binary_rows_match_text(self):
        expected = self.fit(table(NUMBERS, None), "--model", self.folder / "model")["objective"]
        raw = npy(NUMBERS)[-24 * len(NUMBERS) :]
        for content, options in (
            (npy(NUMBERS), ()),
            (gzip.compress(npy(NUMBERS, "<f4")), ()),
            (raw, ("--format", "float64", "--columns", 3)),
        ):
            self.assertAlmostEqual(self.fit(content, *options)["objective"], expected, 7)
            lines = output("predict", self.folder / "model", self.folder / "data", *options)
            self.assertEqual(len(lines.splitlines()), len(NUMBERS))

    def test_missing_cells_get_an_indicator_and_are_counted(self):
        rows = [[x, 2 * x] for x in range(0, 90, 3)] + [
            [cell, 500] for cell in ("", "NA", "?", "nan")
        ]
        summary = self.fit(table([*rows, [7, ""]], ["x", "y"]), "--l2", 0)
        self.assertEqual((summary["missing_cells"], summary["skipped_rows"]), (4, 1))
        self.assertEqual(summary["features"], ["x", "x=(missing)"])
        self.assertAlmostEqual(summary["weights"][0], 2, 6)
        self.assertAlmostEqual(summary["objective"], 0, 6)

    def test_values_and_keys_first_seen_late_become_features(self):
        rows = make_rows(3000) + [[1, "late", 0, "yes"]] * 30
        for text in (table(rows), json_lines(rows) + '{"extra": {"v": [2]}, "y": "no"}\n'):
            summary = fit("-", "--memory", "20K", stdin=text.encode())
            self.assertGreater(summary["weights"][summary["features"].index("città=late")], 1)
        self.assertIn("extra.v[0]", summary["features"])

    def test_identifiers_and_dates_are_named_and_left_out(self):
        rows = [[f"u{i * 7919}", f"3/{i % 28 + 1}/2024", *row] for i, row in enumerate(ROWS)]
        summary = self.fit(table(rows, ["user", "day", *NAMES]))
        self.assertEqual(len(summary["features"]), 5)
        self.assertRegex(
            " ".join(summary["warnings"]), "'user' looks like identifiers.*'day' holds dates"
        )

    def test_columns_are_chosen_by_name_or_position(self):
        summary = self.fit(CLEAN, "--label", "Rate", "--ignore", "y,2", "--categorical", "size")
        self.assertEqual(summary["loss"], "squared")
        self.assertCountEqual(summary["features"], {f"size={row[0]}" for row in ROWS})
        result = run("fit", self.folder / "data", "--label", "price")
        self.assertEqual(result.returncode, 2)
        self.assertIn("no column 'price'; the columns are size", result.stderr.decode())
        weighted = self.fit("w,x,y\n3,1,1\n1,1,5\n0,1,9\n", "--weight", "w", "--loss", "squared")
        self.assertAlmostEqual(weighted["intercept"], 2, 6)

    def test_hashing_bounds_the_features_and_carries_over_to_prediction(self):
        text = "".join(f"{i % 2} word{i % 2}:1 {10**12 + i}:1\n" for i in range(500))
        model = self.folder / "model"
        self.assertLessEqual(
            len(self.fit(text, "--hash-bits", 8, "--model", model)["features"]), 256
        )
        self.assertEqual(output("predict", model, "-", stdin=b"word1:1\nword0:1\n"), b"1\n0\n")

    def test_what_is_bad_or_ambiguous_is_named(self):
        for content, cause in (
            (CLEAN + "12,a,oops,no\n", "line 122: 'oops' in column 'rate'"),
            (CLEAN + "12,a,inf,no\n", "line 122: 'inf'"),
            (CLEAN + "12,a,no\n", "line 122: 3 fields where the table has 4"),
            (CLEAN + '12,"a,1,no\n', "line 122: a quote is not closed"),
            ("x\ty\n1,234\t1\n2,500\t0\n", "'2,500' may have a decimal comma"),
            ("x,y\n$5,1\n$7,0\n", "such as '$5'"),
            ("1,x,2,3\n4,5,6,7\n8,9,1,2\n", "say whether it is a header"),
            (json_lines(ROWS) + "{]\n", "line 121: not valid JSON"),
            (json_lines(ROWS) + '{"a":' + "[" * 10**6 + "\n", "nested deeper than the limit"),
            (b"1 1:1\n0 1:2\n1 " + b"1" * (65 << 20), "longer than the limit of 64 MiB"),
            ("a,b\n1,2\n" + "1," * (10**6 + 1) + "\n", "limit of 1000000 columns"),
            (npy(NUMBERS)[:-24], "promises 120 rows"),
            (npy(NUMBERS)[:-5], "row 120: the data is truncated"),
            (npy(NUMBERS, order=True), "ascontiguousarray"),
            ('[{"a":1,"y":2},{"a":2,"y":4}]', "an array of objects"),
            ("[1,2,3]\n[4,5,6]\n[7,8,9]\n[1,2]\n", "line 4: 2 values"),
            ("w,x,y\n", "no samples"),
            (b"PK\x03\x04", "zip archive"),
            *(
                (pack(CLEAN.encode())[:-9], f"{name} data is truncated")
                for name, pack in PACKERS.items()
            ),
        ):
            with self.subTest(cause):
                self.assertIn(cause, self.refusal(content))

    def test_bad_rows_can_be_skipped_and_are_counted(self):
        lines = CLEAN.splitlines(keepends=True)
        summary = self.fit(
            "".join([*lines[:50], "1,2\n", *lines[50:], "x,a,1,no\n"]), "--skip-bad-rows"
        )
        self.assertEqual((summary["skipped_rows"], summary["samples"]), (2, 120))
        self.assertIn("line 51", summary["warnings"][0])
        self.assertEqual(summary["weights"], self.fit(CLEAN)["weights"])


class Predict(Case):
    def model(self, content, *options):
        self.summary = fit(self.write("data", content), "--model", self.folder / "model", *options)
        return self.folder / "model"

    def test_columns_match_by_name_and_absent_ones_are_zero(self):
        model = self.model("a,b,kind,y\n1,0,u,3\n0,1,v,5\n2,1,u,4\n1,3,v,9\n")
        weights = dict(zip(self.summary["features"], self.summary["weights"], strict=True))
        result = run("predict", model, "-", stdin=b"new,Kind,a\n9,v,2\n9,other,0\n")
        first, second = map(float, result.stdout.split())
        self.assertAlmostEqual(
            first, self.summary["intercept"] + 2 * weights["a"] + weights["kind=v"]
        )
        self.assertAlmostEqual(second, self.summary["intercept"])
        self.assertRegex(
            result.stderr.decode(),
            "(?s)absent and count as zero: b.*unseen.*: new.*1 unseen features",
        )

    def test_the_index_base_is_the_models(self):
        model = self.model("5 0:1\n7 1:1\n", "--loss", "squared", "--l2", 1e-9, "--no-intercept")
        self.assertAlmostEqual(float(output("predict", model, "-", stdin=b"1:1 9:1\n")), 7, 5)

    def test_labels_score_unless_they_are_unknown(self):
        model = self.model("-1 1:-1\n+1 1:1\n")
        score = json.loads(
            output("predict", model, "-", "--json", stdin=b"0 1:-2\n1.0 1:3\n1 1:-1\n")
        )
        self.assertAlmostEqual(score["accuracy"], 2 / 3)
        result = run("predict", model, "-", stdin=b"yes 1:1\n1 1:1\n")
        self.assertEqual((result.returncode, result.stdout), (0, b"1\n1\n"))
        self.assertIn(b"unknown", result.stderr)
        self.assertNotIn(b"accuracy", result.stderr)

    def test_no_record_is_dropped_in_silence(self):
        model = self.model("a,b,y\n1,2,3.5\n2,1,4.5\n3,5,9\n")
        self.assertEqual(len(output("predict", model, "-", stdin=b"a,b\n1,2\n,\n3,4\n").split()), 3)
        self.assertEqual(run("predict", model, "-", stdin=b"7\n1,2\n").returncode, 1)
        self.assertIn(b"by position", run("predict", model, "-", stdin=b"p,q\n1,2\n").stderr)
        self.assertEqual(*(output("predict", model, "-", stdin=row) for row in (b"[1,2]", b"1,2")))

    def test_numbers_can_be_a_header(self):
        for header in ("0,1,2", "2019,2020,2021"):
            model = self.model(header + "".join(f"\n{i / 8},{i % 3},{i / 4}" for i in range(9)))
            self.assertEqual(self.summary["features"], header.split(",")[:2])
            self.assertEqual(len(output("predict", model, self.folder / "data").split()), 9)

    def test_a_skipped_row_keeps_its_line(self):
        model = self.model("-1 1:-1\n+1 1:1\n")
        rows = b"1:1\n1:x\n1:-1\n"
        self.assertEqual(output("predict", model, "-", "--skip-bad-rows", stdin=rows), b"1\n\n-1\n")
        result = run("predict", model, "-", stdin=rows)
        self.assertEqual((result.returncode, result.stdout), (1, b"1\n"))

    def test_users_text_stays_text(self):
        model = self.model('"x ""\\",y\n1,=SUM(A1)\n-1,"a,b"\n', "--header")
        self.assertEqual(self.summary["features"], ['x "\\'])
        self.assertEqual(output("predict", model, self.folder / "data"), b'\'=SUM(A1)\n"a,b"\n')


main()

"""What a table's cells and rows mean: spellings, missing cells, codes, totals and weights of 0."""

import json
import random
import struct
import subprocess
import unicodedata

from harness import PROGRAM, Case, fit, main, output, run

COMPOSED, DECOMPOSED = (unicodedata.normalize(form, "Zürich") for form in ("NFC", "NFD"))
EXACT = "--l2", 1e-9, "--loss", "squared"


def csv(header, rows):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def jsonl(header, rows):
    return "".join(json.dumps(dict(zip(header.split(","), r, strict=True))) + "\n" for r in rows)


class Tables(Case):
    def fit(self, content, *options):
        self.model = self.folder / "model"
        return fit(self.write("data", content), "--model", self.model, *options)

    def fits(self, content, *options):
        """As a file and as a pipe."""
        return self.fit(content, *options), fit("-", *options, stdin=content.encode())

    def lines(self, content, *options):
        return output("predict", self.model, "-", *options, stdin=content.encode()).splitlines()

    def score(self, content):
        return json.loads(self.lines(content, "--json")[0])

    def assert_predicts(self, content, expected):
        self.assertEqual([round(float(line), 1) for line in self.lines(content)], expected)

    def assert_warns(self, summary, pattern):
        self.assertRegex("\n".join(summary["warnings"]), pattern)

    def assert_same_fit(self, found, expected):
        for name in "features", "labels", "loss", "weights", "intercept", "samples", "input":
            self.assertEqual(found[name], expected[name], name)


class Spellings(Tables):
    LEVELS = "2.0", "TRUE", DECOMPOSED, "01", "1E3", "1000", "9007199254740993", "9007199254740992"
    TABLE = csv("kind,y", [(level, y) for y, level in enumerate(LEVELS)] * 3)

    def test_categories_match_by_value_and_codes_stay_apart(self):
        others = ["2", "+2.00", "true", COMPOSED, "1e+03", "9007199254740993.0"]
        for hashing in ("--hash-bits", 12), ():
            summary = self.fit(self.TABLE, "--categorical", "kind", *EXACT, *hashing)
            self.assert_predicts(self.TABLE, list(range(8)) * 3)
            self.assert_predicts(csv("kind", zip(others)), [0, 0, 1, 2, 5, 6])
            self.assert_predicts(jsonl("kind", zip([2, True, COMPOSED])), [0, 1, 2])
            self.assertEqual(summary["version"], 2 if hashing else 1)
        self.assertCountEqual(summary["features"], [f"kind={level}" for level in self.LEVELS])

    def test_a_late_value_is_named_by_its_first_spelling(self):
        rows = [("a", 0.5)] * 1200 + [("7.0", 2), ("7", 2), (COMPOSED, 3), (DECOMPOSED, 3)]
        for summary in self.fits(csv("kind,y", rows), *EXACT):
            self.assertEqual(summary["features"], ["kind=7.0", f"kind={COMPOSED}", "kind=a"])

    def test_a_hashed_model_needs_version_2_only_if_a_value_was_respelled(self):
        plain = csv("kind,y", [("a", 0.5), ("2", 1.5), ("b", 4)] * 400)
        self.assertEqual(self.fit(plain, "--hash-bits", 8)["version"], 1)
        self.assertEqual(*self.lines("kind\n2\n2.0\n"))
        self.assertEqual(self.fit(plain + "2.0,1.5\n", "--hash-bits", 8)["version"], 2)

    def test_a_stored_models_spellings_win(self):
        model = self.fit(csv("kind,y", [("2", 1), ("b", 5), ("c", 9)]), *EXACT)
        model["input"]["keys"][1:] = ["kind", "2.0"], ["kind", "None"]
        self.model.write_text(json.dumps(model))
        self.assert_predicts("kind\n2\n2.0\n2.00\nNone\n", [1, 5, 1, 9])
        model = self.fit(csv("kind,y", [("2", 1), ("b", 5), ("c", 9)]), *EXACT, "--hash-bits", 8)
        del model["input"]["hashes_values"]
        self.model.write_text(json.dumps(model))
        self.assert_predicts("kind\n2\n2.0\n", [1, 5])

    def test_names_and_labels_match_in_any_normalization(self):
        rows = [(1, COMPOSED), (2, DECOMPOSED), (-1, "Bern"), (-2, "Bern")]
        self.assertEqual(self.fit(csv(f"{COMPOSED},y", rows))["labels"], ["Bern", COMPOSED])
        for write in csv, jsonl:
            score = self.score(write(f"{DECOMPOSED},y", rows))
            self.assertEqual((score["accuracy"], score["warnings"]), (1, []))

    def test_a_truth_value_is_a_number_in_a_column_of_numbers(self):
        self.fit(jsonl("open,y", [(True, 7.5), (False, 2.5)]), *EXACT)
        self.assert_predicts("open\nTRUE\nFalse\n", [7.5, 2.5])

    def test_yes_and_no_in_mixed_case_are_two_classes_with_yes_positive(self):
        for words in ("Yes", "no", "yes", "NO"), ("True", "false", "TRUE", "False"):
            rows = [((-1) ** i, word) for i, word in enumerate(words * 5)]
            for text in csv("x,y", rows), "".join(f"{y} 1:{x}\n" for x, y in rows):
                for summary in self.fits(text):
                    self.assertEqual(summary["labels"], [words[1], words[0]])
                    self.assertGreater(summary["weights"][0], 0)
                    self.assert_warns(summary, "are one class")
                self.assertEqual(self.score(text)["accuracy"], 1)
        self.assertEqual(self.score("1 1:1\n0 1:-1\n")["accuracy"], 1)

    def test_json_that_is_not_utf_8_gets_a_warning(self):
        text = f'{{"town": "{COMPOSED}", "y": 1}}\n{{"town": "Bern", "y": 0}}\n'
        summary = self.fit(text.encode("cp1252"))
        self.assertIn(f"town={COMPOSED}", summary["features"])
        self.assert_warns(summary, "not UTF-8")

    def test_twins_stay_apart_and_are_shown(self):
        rows = [("mW", "low"), ("MW", "high"), ("Öl", "low."), ("öl", "high")] * 3
        summary = self.fit(csv("unit,y", rows))
        self.assertEqual((len(summary["features"]), len(summary["labels"])), (4, 3))
        self.assert_warns(summary, "(?s)'low' and 'low.'.*'unit'.*'mW' and 'MW'; 'Öl' and 'öl'")
        score = self.score("unit,y\nmw,high.\n")
        self.assert_warns(score, "(?s)'high.' and 'high'.*'mw' and 'MW'")
        self.assertEqual((score["unseen_features"], score["unknown_labels"]), (1, 1))
        self.assert_warns(self.fit(csv("unit,y", rows), "--hash-bits", 8), "'mW' and 'MW'")


class Columns(Tables):
    MARKS = "None", ".", ".a", ".Z", "._", "\\N", "<NA>", "NaT", "NULL", "#N/A N/A", "-1.#IND"

    def test_marks_of_missing_numbers_are_empty_cells(self):
        def table(marks):
            rows = [(x, x / 2) for x in range(9)] + [(m, 7) for m in marks] * 2
            return csv("x,y", rows + [(3, m) for m in marks])

        expected = self.fits(table([""] * len(self.MARKS)))
        for found, empty in zip(self.fits(table(self.MARKS)), expected, strict=True):
            self.assert_same_fit(found, empty)
            self.assertEqual((found["missing_cells"], found["skipped_rows"]), (22, 11))
        score = self.score("x,y\n.b,1\n1,None\n")
        self.assertEqual((score["missing_cells"], score["labelled_rows"]), (1, 1))
        summary = self.fit("1 1:1\nNone 1:5\n0 1:-1\n")
        self.assertEqual((summary["labels"], summary["skipped_rows"]), (["0", "1"], 1))

    def test_among_words_none_is_a_word(self):
        summary = self.fit(csv("pool,y", [("None", "None"), (".", "Mild"), ("Big", "None")] * 2))
        self.assertEqual(summary["features"], ["pool=.", "pool=Big", "pool=None"])
        self.assertEqual((summary["labels"], summary["missing_cells"]), (["Mild", "None"], 0))

    def test_codes_that_are_mostly_digits_are_categories_even_if_letters_come_late(self):
        digits, letters = [str(4000 + i) for i in range(60)], [f"C{i}" for i in range(12)]
        early = csv("code,y", [(code, len(code) / 2) for code in (digits + letters) * 3])
        late = csv("code,y", [(code, len(code) / 2) for code in digits * 20 + letters * 5])
        skipping = self.fit(late, "--skip-bad-rows")
        for summary in *self.fits(early), self.fit(late), skipping:
            self.assertCountEqual(summary["features"], [f"code={c}" for c in digits + letters])
            self.assert_warns(summary, "'code' has both words and numbers")
        for count in 50, 1500:
            typo = csv("n,y", [(n, len(str(n)) % 2) for n in [*range(count), "1O5", 3]])
            result = run("fit", self.write("data", typo))
            self.assertIn(f"line {count + 2}: '1O5' in column 'n'", result.stderr.decode())

    def test_measurements_with_a_few_dirty_cells_stay_numbers(self):
        for dirt in [f"{k}k" for k in range(12)], ["TBD", "UNK", "ERROR"] * 4, ["Inf"] * 40:
            rows = [(1000 + 7 * i, i / 3) for i in range(300)] + [(cell, 1) for cell in dirt]
            summary = self.fit(csv("income,y", rows), "--skip-bad-rows")
            self.assertEqual(
                (summary["features"], summary["skipped_rows"]), (["income"], len(dirt))
            )

    def test_a_mark_among_classes_is_named_or_is_the_other_class(self):
        self.assertEqual(self.fit(csv("x,y", [(0, "None"), (1, 1)] * 3))["labels"], ["1", "None"])
        summary = self.fit(csv("x,y", [(0, "None"), (1, 1), (2, 2)] * 3))
        self.assert_warns(summary, "'None' is taken for a missing one")

    def test_values_that_come_again_after_the_first_lines_are_no_identifiers(self):
        rows = [(f"s{i % 1050}", f"u{i}", i % 1050 % 7 / 2) for i in range(3150)]
        for write in csv, jsonl:
            for summary in self.fits(write("shop,user,y", rows), "--max-iterations", 1000):
                self.assertCountEqual(summary["features"], [f"shop=s{i}" for i in range(1050)])
                self.assert_warns(summary, "'user' looks like identifiers")
                self.assertNotIn("shop", str(summary["warnings"]))

    def test_counts_get_a_note_and_prices_and_years_do_not(self):
        rng = random.Random(1)
        for noted, draw in (
            (True, lambda: int(rng.expovariate(0.3))),
            (True, lambda: sum(rng.random() < 0.1 for _ in range(400))),
            (False, lambda: int(rng.lognormvariate(10, 1))),
            (False, lambda: rng.randint(1880, 2020)),
            (False, lambda: rng.randint(1, 500)),
            (False, lambda: round(rng.expovariate(0.3), 1)),
        ):
            text = csv("x,y", [(rng.random(), draw()) for _ in range(200)])
            self.assertEqual("--loss poisson" in str(self.fit(text)["warnings"]), noted)
            self.assertNotIn("poisson", str(self.fit(text, "--loss", "squared")["warnings"]))


def sales(count):
    rng = random.Random(count)
    return [
        [rng.choice(["north", "south"]), rng.randint(1, 40), round(rng.uniform(5, 90), 2)]
        for _ in range(count)
    ]


def sums(rows):
    return [sum(row[1] for row in rows), round(sum(row[2] for row in rows), 2)]


class Totals(Tables):
    HEADER = "region,units,revenue"

    def test_a_closing_row_of_totals_is_left_out(self):
        for count, write in (12, csv), (999, csv), (2000, csv), (12, jsonl):
            rows = sales(count)
            units, revenue = sums(rows)
            expected = self.fits(write(self.HEADER, rows))
            for last in (
                ["Grand Total", units, revenue],
                ["", units, revenue],
                ["Summe:", units / count, revenue],
                ["", "TOTAL", revenue],
            ):
                with self.subTest(count=count, last=last):
                    text = write(self.HEADER, [*rows, last]) + "\n\n"
                    for found, clean in zip(self.fits(text), expected, strict=True):
                        self.assert_same_fit(found, clean)
                        self.assert_warns(found, f"line {count + 1 + (write is csv)}: .*totals")
            self.assertEqual(self.score(text)["labelled_rows"], count)
            self.assertEqual(self.lines(text)[count:], [b""])

    def test_other_rows_are_kept(self):
        rows = sales(12)
        for more in [["Total", 20, 50.5]], [["", 20, 900]], [["Total", *sums(rows)], rows[0]]:
            for summary in self.fits(csv(self.HEADER, rows + more)):
                self.assertEqual(summary["samples"], 12 + len(more))

    def test_a_grid_and_a_shop_with_a_telling_name_are_no_totals(self):
        grid = csv("x,y", [(1000 * k, 2000 * k) for k in range(4)])
        self.assertEqual(self.fit(grid)["samples"], 4)
        self.assertNotIn(b"", self.lines(csv("x", [[1000]] * 12 + [[12_000]])))
        shops = csv(self.HEADER, [*sales(12), ["Dim Sum", 900, 9000]])
        self.assertEqual(self.fit(shops)["samples"], 13)
        result = run("fit", self.write("data", shops + "Total Wine,3\n"))
        self.assertIn("2 fields where the table has 3", result.stderr.decode())

    def test_a_live_pipe_waits_only_with_a_row_that_looks_like_totals(self):
        rows = sales(12)
        self.fit(csv(self.HEADER, rows))
        command = [PROGRAM, "predict", self.model, "-", "-q"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
        with subprocess.Popen(command, **pipes) as process:
            process.stdin.write(f"{self.HEADER}\n".encode())
            for part in *([row] for row in rows), [["Total", *sums(rows)], ["", "", ""], rows[0]]:
                for row in part:
                    process.stdin.write(csv("", [row]).encode())
                for _ in part:
                    self.assertGreater(float(process.stdout.readline()), -1e9)
            self.assertEqual(process.communicate(b",,\n")[0], b"")


class ZeroWeights(Tables):
    JUNK = [1e9, "ghost", 0, "maybe"], ["oops", "a", 0, 7.5], [float("inf"), "", 0.0, ""]

    def rows(self, count):
        rng = random.Random(3)
        return [
            [round(rng.gauss(0, 1), 3), rng.choice("ab"), rng.randint(1, 3), rng.choice([0, 1])]
            for _ in range(count)
        ]

    def mixed(self, rows):
        return [row for i, good in enumerate(rows) for row in (self.JUNK[i % 3], good)]

    def test_they_change_no_bit_whatever_they_hold(self):
        rows = self.rows(1300)
        for write in csv, jsonl:
            clean = self.fits(write("x,kind,w,y", rows), "--weight", "w")
            text = write("x,kind,w,y", [self.JUNK[1]] * 1100 + self.mixed(rows))
            for found, expected in zip(self.fits(text, "--weight", "w"), clean, strict=True):
                self.assert_same_fit(found, expected)
                self.assertEqual(
                    (found["warnings"], found["skipped_rows"]), (expected["warnings"], 0)
                )
            self.assertEqual(len(self.lines(text)), 3700)
            score, expected = self.score(text), self.score(write("x,kind,w,y", rows))
            self.assertEqual(score, expected | {"rows": 3700})

    def test_nor_how_far_a_column_is_searched_for_repeats(self):
        rows = [(f"u{i}", 1, i % 7 / 2) for i in range(1500)]
        text = csv("user,w,y", [r for row in rows for r in (row, *[(row[0], 0, 1)] * 9)])
        for summary in self.fits(text, "--weight", "w", "--loss", "squared"):
            self.assertEqual((summary["features"], summary["samples"]), ([], 1500))

    def test_nor_in_binary_rows(self):
        rows = [struct.pack("<3d", x, w, y) for x, _, w, y in self.rows(50)]
        junk = struct.pack("<6d", float("nan"), 0, 0.5, 1e9, 0, 3)
        options = "--format", "float64", "--columns", 3
        clean = self.fit(b"".join(rows), *options, "--weight", 2)
        self.assert_same_fit(self.fit(junk.join(rows), *options, "--weight", 2), clean)
        lines = output("predict", self.model, self.folder / "data", *options).splitlines()
        self.assertEqual(len(lines), 148)

    def test_a_checkpoint_counts_them_among_its_records(self):
        rows, path = self.mixed(self.rows(2000)), self.folder / "checkpoint"
        options = "-", "--weight", "w", "--memory", "16K"
        whole = fit(*options, stdin=csv("x,kind,w,y", rows).encode())
        first = fit(*options, "--checkpoint", path, stdin=csv("x,kind,w,y", rows[:3001]).encode())
        self.assertEqual(first["checkpointed"], 3001)
        for given in rows[3001:], rows:
            found = fit("-", "--resume", path, stdin=csv("x,kind,w,y", given).encode())
            self.assert_same_fit(found, whole)


class Predictions(Tables):
    def test_empty_rows_get_a_line_unless_they_close_the_table(self):
        self.fit("a,b,w,y\n1,2,1,3.5\n2,1,1,4.5\n3,5,2,9\n", "--weight", "w")
        first, missing, last = self.lines("a,b\n1,2\nNA,NA\n3,4\n")
        for text in (
            "a,b\n,\n1,2\n,\n\n3,4\n,\n\n",
            "a,b,w,y\n,,,\n1,2,1,0\n,,,\n3,4,1,0\n,,,\n",
            ",,\n1,2,1\n,,\n3,4,1\n",
        ):
            self.assertEqual(self.lines(text), [missing, first, missing, last])
        many = ",\n" * 140_000
        self.assertEqual(self.score(f"a,b\n1,2\n{many}3,4\n{many}")["rows"], 140_002)

    def test_indices_from_another_base_are_named(self):
        from_0, from_1 = "1 0:1 1:2 2:1\n0 0:2 2:3\n", "1 1:1 2:2 3:1\n0 1:2 3:3\n"
        for model, data, warned in (
            (from_1, from_0, True),
            (from_0, from_1, True),
            (from_1, from_1, False),
            (from_0, "1 1:1 2:1\n" * 50, False),
            (from_0, "1 1:1 9:1\n", False),
        ):
            self.fit(model)
            self.assertEqual("indices" in str(self.score(data)["warnings"]), warned)


class Arff(Tables):
    HEADER = """% Made up.
@RELATION 'two shops'

@attribute 'floor area' REAL % In square metres.
@attribute zone{1,2}
@Attribute "owner"\t{'O\\'Neil, Jr', Li}
@attribute opened date 'yyyy'
@attribute class {3, 5,
  9}
@data
% The rows follow.
"""

    def test_it_fits_and_predicts_as_the_same_table_in_csv(self):
        rows = [(i % 11 or "?", 1 + i % 2, i % 4 // 2, 1990, (3, 5, 9)[i % 3]) for i in range(40)]

        def spelled(*owners):
            return [(*row[:2], owners[row[2]], *row[3:]) for row in rows]

        table = csv("floor area,zone,owner,opened,class", spelled('"O\'Neil, Jr"', "Li"))
        expected = self.fit(
            table, "--categorical", "zone", "--ignore", "opened", "--loss", "softmax"
        )
        arff = csv(self.HEADER, spelled("'O\\'Neil, Jr'", " 'Li' ")) + "% The end.\n"
        self.assert_same_fit(self.fit(arff), expected)
        self.assertEqual(self.lines(arff, "--probabilities"), self.lines(table, "--probabilities"))

    def test_a_header_may_be_longer_than_the_first_lines(self):
        names = [f"a{j}" for j in range(1100)]
        header = "@relation wide\n" + "".join(f"@attribute {name} numeric\n" for name in names)
        text = csv(header + "@data", [[y] * 1100 for y in (0, 1)])
        for summary in self.fits(text):
            self.assertEqual(summary["features"], names[:-1])
        self.assertEqual(self.lines(text), [b"0", b"1"])

    def test_what_is_not_read_is_named(self):
        for text, cause in (
            (self.HEADER + "{0 5, 4 9}\n", "line 12: sparse ARFF"),
            (self.HEADER + "1,1,Li,1990,3\n1,1,'Li,1990,3\n", "line 13: a quote is not closed"),
            (self.HEADER.replace("REAL", "relational"), "line 4: .* type 'relational'"),
            (self.HEADER.replace("@data", ""), "without @data"),
        ):
            self.assertRegex(run("fit", self.write("data", text)).stderr.decode(), cause)


main()

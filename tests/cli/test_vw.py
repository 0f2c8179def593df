"""Vowpal Wabbit's text, against tables that hold the same rows."""

import json
import random

from harness import Case, fit, main, output, run

TIGHT = "--l2", 0.01, "--tolerance", 1e-13
CLEAN = "1 |a x:2 y |b z\n-1 |a y |b w:0.5\n1 |a x:-1 |b z w\n-1 |b z\n"


def weights(model):
    return dict(zip(model["features"], model["weights"], strict=True))


def examples(count, seed=0):
    """Pairs of a line and its cells by name. The last namespace comes late."""
    rng = random.Random(seed)
    for i in range(count):
        x, scale, importance = (
            round(rng.gauss(0, 1), 3),
            rng.choice([1, 2, -0.5]),
            rng.randint(0, 3),
        )
        words = rng.choices(["true", "1", "1.0", "NA", "süß", "a-rather-long-word"], k=3)
        city, first, second = rng.choice(["Oslo", "Rome"]), rng.randint(1, 5), rng.randint(1, 5)
        cells = {"age": x, "user^x": scale * 3, f"user^city={city}": 1}
        cells |= {"v^0": first, "v^1": second}
        cells |= {f"a-long-namespace^{word}": words.count(word) for word in words}
        line = f"| age:{x} |user:{scale} x:3 city:{city} |v :{first} :{second} "
        line += f"|a-long-namespace {words[0]} {words[1]} | none:0 |a-long-namespace {words[2]}"
        if i > 2000:
            line, cells["late^k"] = line + " |late k", 1
        y = round(x + scale + words.count("1") + (i > 2000) + rng.gauss(0, 1), 2)
        tag = rng.choice(["", "'t ", "t"])
        yield f"{y} {importance} {tag}{line}\n", cells | {"w": importance, "y": y}


def table_of(rows):
    names = sorted({name for _, cells in rows for name in cells} - {"y"}) + ["y"]
    lines = [names] + [[cells.get(name, 0) for name in names] for _, cells in rows]
    return "".join(",".join(map(str, line)) + "\n" for line in lines)


class Text(Case):
    def test_every_part_of_a_line_gives_the_tables_model_and_predictions(self):
        rows = list(examples(3000))
        text = self.write("rows.vw", "".join(line for line, _ in rows))
        table = self.write("rows.csv", table_of(rows))
        expected = fit(table, "--weight", "w", *TIGHT, "--model", self.folder / "table")
        truth = list(map(float, output("predict", self.folder / "table", table).split()))
        for options in (), ("--hash-bits", 20, "--compact"):
            model = fit(text, *TIGHT, *options, "--model", self.folder / "model")
            self.assertEqual((model["input"]["format"], model["version"]), ("vw", 2))
            self.assertAlmostEqual(model["objective"], expected["objective"], 10)
            bare = "".join(line[line.index("|") :] for line, _ in rows).encode()
            for data, stdin in (text, b""), ("-", bare):
                found = output("predict", self.folder / "model", data, stdin=stdin).split()
                for one, other in zip(found, truth, strict=True):
                    self.assertAlmostEqual(float(one), other, 4)
        named = weights(fit(text, *TIGHT))
        self.assertEqual(named.keys(), weights(expected).keys())
        for name, weight in weights(expected).items():
            self.assertAlmostEqual(named[name], weight, 4)

    def test_other_spellings_give_the_same_model(self):
        expected = weights(fit(self.write("clean", CLEAN)))
        for text in (
            CLEAN.replace("\n", " \r\n\r\n"),
            CLEAN.replace(" ", "\t"),
            CLEAN.replace(" ", "   ").rstrip(),
            CLEAN.replace(" |b", "|b").replace("1|b", "1 |b"),
            CLEAN.replace("1 |a", "1.0 1 0 'tag |a"),
            CLEAN.replace("x:2", "x:+2e0").replace("|b w:0.5", "|b:0.25 w:2"),
            "\ufeff" + CLEAN + "1 0 |c never:bad:1e999\n|a unlabelled\n'tag |a too\n1|a tagged\n",
        ):
            with self.subTest(text):
                self.assertEqual(weights(fit(self.write("text", text))), expected)

    def test_namespaces_can_be_ignored_and_are_no_columns(self):
        text, model = self.write("text", CLEAN), self.folder / "model"
        self.assertEqual(fit(text, "--ignore", "a", "--model", model)["features"], ["b^z", "b^w"])
        score = json.loads(output("predict", model, text, "--json"))
        self.assertEqual(score["unseen_features"], 0)
        for option, cause in (
            ("--ignore", b"no namespace 'c'; they have a, b"),
            ("--label", b"no columns"),
        ):
            result = run("fit", text, "--format", "vw", option, "c")
            self.assertEqual(result.returncode, 2)
            self.assertIn(cause, result.stderr)

    def test_what_is_not_read_is_refused_by_name_and_place(self):
        for line, cause in {
            "shared |s user": "'shared' marks a multi-line example",
            "ccb action 0:1:0.5 |a x": "conditional contextual bandits",
            "slates slot |a x": "slates",
            "ca 1:2:0.5 |a x": "continuous actions",
            "1:0.5 2:1 |a x": "'1:0.5' marks a cost-sensitive label",
            "1 2:1 |a x": "'2:1' marks a cost-sensitive label",
            "2:1:0.25 |a x": "contextual bandit",
            "1,3 |a x": "a list of labels",
            "1 2 0.5 |a x": "'0.5' stands for a base",
            "1 2 0 4 |a x": "'4' follows",
            "1 tag |a x": "the importance 'tag'",
            "1 -2 |a x": "the importance '-2'",
            "1 a x": "has no |",
            "1 |a x:3kg": "'x:3kg' has a value that is not a finite number",
            "1 |a x:NaN": "not a finite number",
            "1 |a x:1e999": "not a finite number",
            "1 |a x: y": "not a finite number",
            "1 |a:big x": "'|a:big' is not |namespace:scale",
            "1 |a:1e300 x:1e300": "too large",
        }.items():
            with self.subTest(line):
                text = (CLEAN + line + "\n" + CLEAN).encode()
                result = run("fit", "-", stdin=text)
                self.assertEqual(result.returncode, 1)
                self.assertIn("line 5: ", result.stderr.decode())
                self.assertIn(cause, result.stderr.decode())
                skipping = fit("-", "--skip-bad-rows", stdin=text)
                self.assertEqual((skipping["samples"], skipping["skipped_rows"]), (8, 1))

    def test_other_learners_files_are_recognized_and_refused(self):
        for text, cause in (
            ("shared |u tom\n0:1:0.5 |a sport\n|a news\n\n" * 3, b"multi-line"),
            ("1:2:0.4 | a c\n3:0.5:0.2 | b d\n", b"bandit"),
        ):
            for options in (), ("--interactions", "u:a"):
                self.assertIn(cause, run("fit", "-", *options, stdin=text.encode()).stderr)

    def test_tables_with_bars_are_still_tables(self):
        def lines(pattern, header=""):
            cities = "New York", "San Jose", "Oslo"
            rows = (pattern.format(x=i / 4, c=cities[i % 3], y=i % 2, i=i) for i in range(40))
            return header + "\n".join(rows) + "\n"

        for text in (
            lines("{x}|{c}|{y}"),
            lines("{x} | {c} | {y}"),
            lines("{x}  |{c}  |{y}"),
            lines("{x} | {y}"),
            lines("{x} | {c}"),
            lines("{x} |{y}"),
            lines("{x} | 12:{i:02} | {y}"),
            lines("| {x} | {c} | {y} |"),
            lines("{y} |the {c}", "x |city\n"),
        ):
            with self.subTest(text[:30]):
                self.assertEqual(fit(self.write("table", text))["input"]["format"], "csv")
        for text in lines("{y} | x:{x}"), lines("{y} | 1:{x} 2:1"), lines("{y} | word w{i}"):
            with self.subTest(text[:30]):
                self.assertEqual(fit(self.write("text", text))["input"]["format"], "vw")

    def test_a_model_takes_only_its_own_kind_of_text(self):
        text, table = self.write("text", CLEAN), self.write("table", "x,y\n1,2\n2,3\n4,4.5\n")
        fit(text, "--model", self.folder / "vw")
        fit(table, "--model", self.folder / "csv")
        for arguments in ("vw", table), ("csv", text, "--format", "vw"):
            result = run("predict", self.folder / arguments[0], *arguments[1:])
            self.assertEqual(result.returncode, 1)
            self.assertIn(b"Vowpal Wabbit's text", result.stderr)


main()

"""Usual lines take a quick way through the parsers, which must give what the careful way does."""

import random

from harness import Case, fit, main, output

WORDS = [
    *("a", "b0", "9", "01", "1.0", "1e3", "+2", "-1", "true", "FALSE", "True", "falsely", "nab"),
    *("NA", "nan", "Null", "?", "None", "N/a", "#N/A", "", " a", "a ", "x-y", "New York", "a.b "),
    *("\u00e9", "e\u0301", "abcdefg", "abcdefgh", "abcdefghijklmnopq", "#1", "kind", "\x7f", '5"'),
]
NUMBERS = [
    "0",
    "1",
    "1",
    "-2.5",
    "1e-3",
    "+4",
    " 5",
    "6 ",
    "",
    "NA",
    ".",
    "true",
    "(3)",
    "1.",
    "oops",
]


def spelled(cell, form):
    return form.format(cell if form == "{}" else cell.replace('"', '""'))


def without_time(model):
    return model | {"seconds": 0}


class QuickLines(Case):
    def test_quotes_change_nothing_in_a_table(self):
        rng = random.Random(3)
        rows = [["kind", "x", "w", "other", "y"]]
        for _ in range(3000):
            x = rng.choice(NUMBERS) if rng.random() < 0.2 else f"{rng.gauss(0, 1):.3f}"
            label = rng.choice(["0", "1"] * 20 + ["1.0", "", "NA", " 1"])
            row = [rng.choice(WORDS), x, rng.choice("0123"), rng.choice(WORDS), label]
            rows.append(
                rng.choices(
                    [row, rows[0], [""] * 5, row[:4], [*row, ""], [*row, "z"]], [200, 1, 1, 1, 1, 1]
                )[0]
            )
        model = self.folder / "model"
        for delimiter, options in (
            (",", ()),
            (";", ("--hash-bits", 12, "--hash-names", 5)),
            ("\t", ("--hash-bits", 12, "--interactions", "all")),
            ("|", ("--interactions", "x:kind")),
        ):
            results = []
            # Padding before a quote takes the careful way.
            for form in "{}", '"{}"', ' "{}"':
                lines = (delimiter.join(spelled(cell, form) for cell in row) for row in rows)
                text = ("\n".join(lines) + "\n").encode()
                reading = "--skip-bad-rows", "--delimiter", delimiter
                summary = fit(
                    "-", *reading, "--weight", "w", *options, "--model", model, stdin=text
                )
                results.append(
                    (without_time(summary), output("predict", model, "-", *reading, stdin=text))
                )
            self.assertEqual(results[0], results[2])
            self.assertEqual(results[1], results[2])
            self.assertGreater(results[0][0]["samples"], 1500)

    def test_quotes_change_nothing_in_long_runs_of_categories(self):
        # The quick way takes 64 cells at once, and a bad row must take back its claims on buckets.
        rng = random.Random(5)
        rows = [[*(f"c{k}" for k in range(150)), "y"]]
        for i in range(400):
            cells = [rng.choice(["ab", "abcdefgh", "abcdefghi", "abcdefghabcdefgh"])] * 150
            cells[rng.randrange(150)] = rng.choice(WORDS[:-1])
            rows.append([f"only{i}"] * 100 if i % 50 == 49 else [*cells, rng.choice("01")])
        for options in (), ("--hash-bits", 10):
            quick, careful = (
                fit(
                    *("-", "--skip-bad-rows", "--delimiter", ",", "--l2", "auto", *options),
                    stdin="".join(",".join(map(form.format, row)) + "\n" for row in rows).encode(),
                )
                for form in ("{}", ' "{}"')
            )
            self.assertEqual(without_time(quick), without_time(careful))
            self.assertEqual(quick["samples"], 392)

    def test_a_stray_quote_does_not_hide_a_line_break_in_quotes(self):
        # Each line has two quotes, but the second opens a cell that goes on in the next line.
        text = "a,b,c,y\n" + "".join(f'5","x\ny",6",{i % 2}\n' for i in range(60_000))
        summary = fit(self.write("table", text), "--delimiter", ",", "--header")
        self.assertEqual(summary["features"], ['a=5"', "b=x\ny", 'c=6"'])

    def test_comments_change_nothing_in_libsvm_text(self):
        rng = random.Random(4)
        for names, options in (
            (["0", "7", "007", "12", "345", "99999999", "123456789", "qid"], ()),
            (["7", "word", "a:b", "a-long-word", "süß", "qid", "!", ""], ("--hash-bits", 12)),
        ):
            values = ["1"] * 20 + ["10", "1.5", "0", "-1", "+1", "1e2", "1x"]
            lines = [
                " ".join(
                    [
                        rng.choice("01"),
                        *(f"{name}:{rng.choice(values)}" for name in rng.choices(names, k=3)),
                    ]
                )
                for _ in range(2000)
            ]
            reading = "-", "--format", "libsvm", "--skip-bad-rows", *options
            quick, careful = (
                without_time(fit(*reading, stdin="".join(line + end for line in lines).encode()))
                for end in ("\n", " # note\n")
            )
            self.assertEqual(quick, careful)
            self.assertGreater(quick["samples"], 300)


main()

"""Products of columns and namespaces, against tables in which Python has multiplied them out."""

import itertools
import json
import random

from harness import Case, fit, main, output, run

TIGHT = "--l2", 0.01, "--tolerance", 1e-13
HASHED = "--hash-bits", 22, "--compact"


def weights(model):
    return dict(zip(model["features"], model["weights"], strict=True))


def records(count, seed=0):
    """The value `late` is not in the first lines."""
    rng = random.Random(seed)
    for i in range(count):
        a, b = rng.choice("pqr"), rng.choice(["u", "v w", "NA", "late" if i > 1200 else "u"])
        x, z = rng.choice([0, 1, -2.5, 0.25]), round(rng.gauss(0, 1), 2)
        y = x * z + (a == "p") * (2 * (b == "u") - x) + rng.gauss(0, 0.5)
        yield {"x": x, "b": b, "a": a, "z": z, "y": round(y, 2)}


def csv_of(rows, names=None):
    names = names or sorted({name for row in rows for name in row} - {"y"}) + ["y"]
    lines = [names] + [[row.get(name, 0) for name in names] for row in rows]
    return "".join(",".join(map(str, line)) + "\n" for line in lines)


def features_of(row):
    """By column."""
    return {
        name: {f"{name}={cell.replace('NA', '(missing)')}": 1}
        if isinstance(cell, str)
        else {name: cell}
        for name, cell in row.items()
        if name != "y"
    }


def expanded(groups, pairs, y):
    cells = {name: value for group in groups.values() for name, value in group.items()}
    for first, second in pairs:
        left, right = sorted(groups.get(first, {}).items()), groups.get(second, {}).items()
        both = (
            itertools.combinations_with_replacement(left, 2)
            if first == second
            else itertools.product(left, right)
        )
        cells |= {f"{one}:{other}": u * v for (one, u), (other, v) in both}
    return cells | {"y": y}


class Products(Case):
    def check(self, data, option, truth, others=()):
        """Fits named and hashed, and predicts `data` and `others`, which hold the same rows."""
        table, model = self.write("expanded", csv_of(truth)), self.folder / "model"
        expected = fit(table, *TIGHT, "--model", model)
        answers = list(map(float, output("predict", model, table).split()))
        named = weights(fit(data, "--interactions", option, *TIGHT))
        self.assertEqual(named.keys(), weights(expected).keys())
        for name, weight in weights(expected).items():
            self.assertAlmostEqual(named[name], weight, 4)
        for options in (), HASHED:
            found = fit(data, "--interactions", option, *TIGHT, *options, "--model", model)
            self.assertEqual(found["version"], 2)
            self.assertAlmostEqual(found["objective"], expected["objective"], 9)
            for path in data, *others:
                for one, other in zip(output("predict", model, path).split(), answers, strict=True):
                    self.assertAlmostEqual(float(one), other, 4)
        hashed = fit(data, "--interactions", option, *TIGHT, *HASHED, "--hash-names", 10)
        sizes = [abs(entry["weight"]) for entry in hashed["hashed_names"]]
        plain = hashed["features"][: len(hashed["input"]["keys"])]
        largest = sorted((abs(w) for name, w in named.items() if name not in plain), reverse=True)
        self.assertEqual(len(sizes), 10)
        for entry, size in zip(hashed["hashed_names"], largest, strict=False):
            self.assertAlmostEqual(abs(entry["weight"]), size, 4)
            self.assertAlmostEqual(entry["weight"], named[entry["name"]], 4)
            self.assertEqual(entry["weight"], hashed["weights"][entry["feature"]])

    def test_a_tables_pairs_of_every_kind(self):
        rows = list(records(1500))
        data = self.write("rows", csv_of(rows, [*"xbazy"]))
        turned = self.write("turned", csv_of(rows, [*"yzabx"]))
        lines = self.write("lines", "".join(json.dumps(row) + "\n" for row in rows))
        for option, pairs in (
            ("b:a,a:x,z:1,x:x,a:b", ["ba", "ax", "zx", "xx"]),
            ("all", list(itertools.combinations("abxz", 2))),
            ("x:a,all,z:z", [*itertools.combinations("abxz", 2), "zz"]),
        ):
            with self.subTest(option):
                truth = [expanded(features_of(row), pairs, row["y"]) for row in rows]
                self.check(data, option, truth, [turned, lines])

    def test_all_takes_in_keys_that_come_late(self):
        rows = [
            row | ({"k": "on", "m": 2} if i > 1300 else {}) for i, row in enumerate(records(1500))
        ]
        data = self.write("lines", "".join(json.dumps(row) + "\n" for row in rows))
        pairs = list(itertools.combinations("abkmxz", 2))
        self.check(data, "all", [expanded(features_of(row), pairs, row["y"]) for row in rows])

    def test_namespaces_with_several_features_in_any_order(self):
        rng, lines, rows = random.Random(1), [], []
        for i in range(1500):
            parts = [(space, rng.choice("fgh"), rng.choice([1, 1, 2, -1])) for space in "aab"]
            parts += [("(default)", "d", 1)] + [("late", "k", 1)] * (i > 1200)
            rng.shuffle(parts)
            groups = {}
            for space, name, value in parts:
                group = groups.setdefault(space, {})
                key = f"{space}^{name}".replace("(default)^", "")
                group[key] = group.get(key, 0) + value
            y = round(groups["a"].get("a^f", 0) * sum(groups["b"].values()) + rng.gauss(0, 1), 2)
            text = " ".join(f"|{space} {name}:{value}" for space, name, value in parts)
            lines.append(f"{y} {text.replace('(default)', '')}\n")
            rows.append((groups, y))
        data = self.write("text", "".join(lines))
        for option, pairs in (
            ("b:a,a:a,(default):b", ["ba", "aa", ("(default)", "b")]),
            ("all", list(itertools.combinations(["(default)", "a", "b", "late"], 2))),
        ):
            with self.subTest(option):
                self.check(data, option, [expanded(groups, pairs, y) for groups, y in rows])

    def test_a_word_that_comes_twice_has_a_square_of_four(self):
        rng = random.Random(2)
        rows = [(rng.choices("fghij", k=3), round(rng.gauss(0, 1), 2)) for _ in range(200)]
        data = self.write("text", "".join(f"{y} |a {' '.join(words)}\n" for words, y in rows))
        counts = [({"a": {f"a^{w}": words.count(w) for w in words}}, y) for words, y in rows]
        self.check(data, "a:a", [expanded(groups, ["aa"], y) for groups, y in counts])

    def test_a_resumed_stream_keeps_its_interactions_and_names(self):
        text = csv_of(list(records(9000)), [*"xbazy"]).encode()
        checkpoint = self.folder / "checkpoint"
        for hashing in (), (*HASHED, "--hash-names", 1000):
            options = "--interactions", "all", "--memory", "200k", "--tolerance", 0, *hashing
            whole = fit("-", *options, "--threads", 1, stdin=text)
            fit("-", *options, "--max-iterations", 3, "--checkpoint", checkpoint, stdin=text)
            resumed = fit(
                "-", "--resume", checkpoint, "--max-iterations", "1e6", *hashing[2:3], stdin=text
            )
            for name in "features", "weights", "input", "hashed_names":
                self.assertEqual(resumed.get(name), whole.get(name))

    def test_the_printed_summary_names_hashed_weights(self):
        rows = "".join(
            f"{'pq'[i % 2]},{'uvw'[i % 3]},{9 * (i % 6 == 0) + i / 1e3}\n" for i in range(60)
        )
        data = self.write("rows", "a,b,y\n" + rows)
        text = output("fit", data, "--interactions", "a:b", *HASHED, "--hash-names", 1).decode()
        self.assertRegex(text, r"\n  a=p:b=u +\d\.\d+  #\d+\n(?!  )")

    def test_wrong_requests_are_refused(self):
        table = self.write(
            "rows",
            "id,t:0,x,y\n" + "".join(f"u{i}x,{i % 3},{i % 7},{i % 5}.5\n" for i in range(50)),
        )
        self.assertIn("t:0:x", fit(table, "--interactions", "t:0:x")["features"])
        sparse, text = (
            self.write("sparse", "1 1:1\n-1 2:1\n"),
            self.write("text", "1 |a x\n0 |b y\n"),
        )
        wide = self.write("wide", ",".join(f"c{k}" for k in range(302)) + "\n" + "1," * 301 + "1\n")
        for data, options, cause in (
            (table, "--interactions x", "two names with a colon"),
            (table, "--interactions x:w", "there is no column 'w'; the columns are id, t:0, x, y"),
            (table, "--interactions x:x:x", "it takes two names"),
            (table, "--interactions x:y", "'y' is the label"),
            (table, "--interactions x:id", "'id' is left out"),
            (text, "--interactions a:c", "no namespace 'c'; they have a, b"),
            (sparse, "--interactions all", "the data is LIBSVM text"),
            (wide, "--interactions all", "at most 300"),
            (table, "--hash-names 3", "needs hash_bits"),
            (sparse, "--hash-names 3 --hash-bits 4", "is for tables"),
        ):
            with self.subTest(options):
                result = run("fit", data, *options.split())
                self.assertEqual(result.returncode, 2)
                self.assertIn(cause, result.stderr.decode())

    def test_a_row_whose_products_are_too_large_or_too_many_is_bad(self):
        many = " ".join(f"w{k}" for k in range(1001))
        for line, cause in (
            ("|a x:1e200 |b y:1e200", "too large"),
            (f"|a {many} |b {many}", "limit"),
        ):
            for options in (), HASHED:
                text = f"1 |a x |b y\n0 |a z |b y\n1 {line}\n".encode()
                result = run("fit", "-", "--interactions", "a:b", *options, stdin=text)
                self.assertEqual(result.returncode, 1)
                self.assertRegex(result.stderr.decode(), f"line 3: .*{cause}")


main()

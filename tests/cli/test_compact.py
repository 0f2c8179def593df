"""Sparse and hashed rows in which most features never occur."""

import json
import random

from harness import Case, fit, main, output, run

FAR = 3_000_000


def sparse_text(rows, indices, seed=1):
    """The same rows for any ascending `indices`. Later rows bring new ones. One is near 1000."""
    rng = random.Random(seed)
    lines = []
    for i in range(rows):
        places = sorted(rng.sample(range(1, min(len(indices), 10 + i)), 4))
        entries = [(0, 1000 + rng.gauss(0, 1)), *((k, rng.gauss(0, 1)) for k in places)]
        label = sum(value * ((k + 1) % 3 - 1) for k, value in entries) + rng.gauss(0, 1)
        lines.append(f"{label:.5f} " + " ".join(f"{indices[k]}:{v:.5f}" for k, v in entries))
    return ("\n".join(lines) + "\n").encode()


def scattered(count):
    return sorted(random.Random(count).sample(range(1, FAR), count))


class Compact(Case):
    def assert_close(self, found, wanted, tolerance):
        self.assertEqual(len(found), len(wanted))
        self.assertLess(max(abs(a - b) for a, b in zip(found, wanted, strict=True)), tolerance)

    def test_far_indices_give_the_model_of_near_ones(self):
        for count, rows in (40, 600), (2500, 4000):
            far = scattered(count)
            near = fit(self.write("near", sparse_text(rows, range(1, count + 1))))
            text = sparse_text(rows, far)
            used = [j for j, weight in enumerate(near["weights"]) if weight != 0]
            for source in self.write("far", text), "-":
                found = fit(source, "--compact", stdin=text)
                self.assertEqual(found["features"], [str(far[j]) for j in used])
                # The tolerance of 1e-6 leaves that much to a weight with 3 of 4,000 rows.
                self.assert_close(found["weights"], [near["weights"][j] for j in used], 0.05)

    def test_the_whole_model_keeps_its_shape_and_predicts_alike(self):
        text = sparse_text(300, [3, *range(5000, 70_000, 3000)])
        rng = random.Random(2)
        table = "n,word,y\n" + "".join(
            f"{i % 7},w{rng.randrange(30)},{i % 3}\n" for i in range(300)
        )
        new = text + b"1 4:1 69999:1\n", f"{table}1,unseen,0\n".encode()
        for data, options, rows in (
            (text, (), new[0]),
            (table.encode(), ("--hash-bits", 17), new[1]),
        ):
            whole, compact = self.folder / "whole", self.folder / "compact"
            full = fit("-", *options, "--model", whole, stdin=data)
            part = fit("-", *options, "--model", compact, "--compact", stdin=data)
            self.assertGreater(len(full["features"]), 60_000)
            self.assertEqual((full["version"], part["version"]), (1, 2))
            self.assertIn("--compact", " ".join(full["warnings"]))
            self.assertNotIn("--compact", " ".join(part["warnings"]))
            self.assertLess(compact.stat().st_size, 8000)
            self.assertEqual(
                output("predict", whole, "-", stdin=rows),
                output("predict", compact, "-", stdin=rows),
            )

    def test_a_feature_that_occurred_is_listed_even_if_its_weight_is_zero(self):
        text = sparse_text(200, range(2, 40, 2))
        for source in self.write("rows", text), "-":
            found = fit(source, "--compact", "--l1", 100, stdin=text)
            self.assertEqual(found["features"], [str(j) for j in range(2, 40, 2)])
            self.assertFalse(any(found["weights"]))

    def test_unused_columns_do_not_cost_a_stream_its_standard_errors(self):
        text = sparse_text(300, [1, *range(3000, 3010)])
        piped = fit("-", "--compact", "--standard-errors", stdin=text)
        whole = fit(self.write("rows", text), "--compact", "--standard-errors")
        self.assert_close(piped["standard_errors"], whole["standard_errors"], 1e-6)

    def test_threads_and_a_resume_change_no_bit(self):
        # The first far index comes after some rows have kept their own numbers.
        text = sparse_text(300, range(1, 30)) + sparse_text(5000, scattered(2500))
        options = "-", "--compact", "--memory", "100K"
        whole = fit(*options, "--threads", 1, stdin=text)
        for cut in 200, 1500, 4000:
            checkpoint = self.folder / f"checkpoint{cut}"
            lines = text.splitlines(keepends=True)
            fit(*options, "--checkpoint", checkpoint, stdin=b"".join(lines[:cut]))
            resumed = fit(*options, "--resume", checkpoint, stdin=b"".join(lines[cut:]))
            for field in "features", "weights", "risk":
                self.assertEqual(resumed[field], whole[field], cut)

    def test_a_damaged_listing_is_refused(self):
        model = fit("-", "--compact", stdin=sparse_text(100, scattered(20)))
        indices = model["input"]["indices"]
        for damage in {"indices": indices[::-1]}, {"indices": indices[1:]}, {"width": 5}:
            path = self.write("model", json.dumps(model | {"input": model["input"] | damage}))
            result = run("predict", path, "-", stdin=b"1 1:1\n")
            self.assertEqual(result.returncode, 1)
            self.assertIn("indices", result.stderr.decode())


if __name__ == "__main__":
    main()

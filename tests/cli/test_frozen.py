"""A frozen program that fails shows a broken promise, which editing the program would hide."""

import hashlib
import unittest
from pathlib import Path

from harness import main

FROZEN = Path(__file__).parents[1] / "frozen"


class Frozen(unittest.TestCase):
    def test_no_program_was_edited_added_or_removed(self):
        lines = (FROZEN / "SHA256SUMS").read_text().splitlines()
        recorded = {name: digest for digest, name in map(str.split, lines)}
        found = {
            str(path.relative_to(FROZEN)): hashlib.sha256(path.read_bytes()).hexdigest()
            for path in FROZEN.glob("[0-9]*/*")
            if path.is_file()
        }
        self.assertTrue(recorded)
        self.assertEqual(found, recorded)


main()

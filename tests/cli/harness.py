"""Runs the program as a user would. CTest names it, and the optional data, in the environment."""

import bz2
import json
import os
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

PROGRAM = os.environ["RISKMIN"]
DATA = Path(os.environ.get("RISKMIN_DATA", "no data"))
SKIPPED = 77


def run(*arguments, stdin=b""):
    command = [PROGRAM, *map(str, arguments)]
    return subprocess.run(command, input=stdin, capture_output=True, timeout=300, check=False)


def output(*arguments, stdin=b""):
    result = run(*arguments, stdin=stdin)
    assert result.returncode == 0, result.stderr.decode()
    return result.stdout


def fit(*arguments, stdin=b""):
    return json.loads(output("fit", *arguments, "--json", stdin=stdin))


class Case(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)

    def write(self, name, content):
        path = self.folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def fit_and_score(self, train, test, *arguments, piped=False):
        model = self.folder / "model"
        source = "-" if piped else self.write("train", train)
        summary = fit(source, "--model", model, *arguments, stdin=train)
        return summary, json.loads(output("predict", model, "-", "--json", stdin=test))["loss"]

    def plain(self, name):
        path = DATA / name
        return (
            self.write(path.stem, bz2.decompress(path.read_bytes()))
            if path.suffix == ".bz2"
            else path
        )


def main(needs_data=False):
    if needs_data and not DATA.is_dir():
        print(f"skipped: no data sets in {DATA}")
        sys.exit(SKIPPED)
    unittest.main(verbosity=2)

"""What the docs say about the tree itself."""

import re
import unittest
from pathlib import Path

from harness import main

ROOT = Path(__file__).parents[2]
BELOW = {
    "include": "",
    "lib/samples": "",
    "lib/kernels": "",
    "streams": "lib/samples lib/kernels",
    "lib/ranks": "lib/samples",
    "lib/models": "lib/samples lib/kernels",
    "lib/reduce": "lib/samples lib/ranks lib/models",
    "lib/solver": "lib/samples lib/models lib/reduce",
    "lib/run": "lib/samples lib/ranks lib/models lib/solver",
    "lib/api": "lib/samples lib/ranks lib/models lib/reduce lib/solver lib/run",
    "mpi": "lib/ranks",
    "cli": "",
    "python": "",
}


class Tree(unittest.TestCase):
    def test_includes_run_one_way(self):
        for layer, below in BELOW.items():
            files = list((ROOT / layer).rglob("*.[ch]pp"))
            self.assertTrue(files, layer)
            for path in files:
                for name in re.findall(r'#include "(.*)"', path.read_text()):
                    allowed = ("riskmin", layer, *below.split())
                    self.assertTrue(name.startswith(allowed), f"{path} includes {name}")

    def test_the_readmes_example_is_the_one_that_is_built_and_run(self):
        blocks = re.findall(r"```cpp\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
        self.assertEqual(blocks, [(ROOT / "examples/first.cpp").read_text()])

    def test_links_lead_somewhere(self):
        for page in ROOT / "README.md", *(ROOT / "docs").glob("*.md"):
            for target in re.findall(r"\]\(([\w./-]+)[#)]", page.read_text()):
                self.assertTrue((page.parent / target).exists(), f"{page}: {target}")


main()

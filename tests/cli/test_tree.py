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
    "lib/solver": "lib/samples lib/kernels lib/models lib/reduce",
    "lib/run": "lib/samples lib/ranks lib/models lib/solver",
    "lib/api": "lib/samples lib/ranks lib/models lib/reduce lib/solver lib/run",
    "mpi": "lib/ranks",
    "cli": "",
    "python": "",
}


def sources() -> list[Path]:
    folders = (*BELOW, "tests", "bench", "examples")
    return [path for folder in folders for path in (ROOT / folder).rglob("*.[ch]pp")]


class Tree(unittest.TestCase):
    def test_includes_run_one_way(self):
        for layer, below in BELOW.items():
            files = list((ROOT / layer).rglob("*.[ch]pp"))
            self.assertTrue(files, layer)
            for path in files:
                for name in re.findall(r'#include "(.*)"', path.read_text()):
                    allowed = ("riskmin", layer, *below.split())
                    self.assertTrue(name.startswith(allowed), f"{path} includes {name}")

    def test_the_solvers_parts_know_neither_methods_nor_traits(self):
        for part in "numerics", "subproblem", "step", "curvature", "sampling", "statistics":
            files = list((ROOT / "lib/solver" / part).rglob("*.[ch]pp"))
            self.assertTrue(files, part)
            for path in files:
                self.assertNotRegex(
                    path.read_text(), r"lib/solver/(methods|traits|controller)", path
                )

    def test_fmt_is_included_as_its_newer_versions_need(self) -> None:
        # fmt 9 has join in format.h, and a unity build lends one file's headers to the next.
        headers = {"fmt::join(": "ranges", "FMT_COMPILE(": "compile", "fmt::streamed(": "ostream"}
        uses = 0
        for path in sources():
            code = path.read_text()
            self.assertFalse("<fmt/core.h>" in code, f"{path}: fmt 12 has no fmt::format in core.h")
            for name, header in headers.items():
                if name in code:
                    uses += 1
                    self.assertTrue(f"<fmt/{header}.h>" in code, f"{path} needs <fmt/{header}.h>")
        self.assertGreater(uses, 0)

    def test_fast_float_is_called_in_one_place(self) -> None:
        # Its versions differ in what they report for a number out of range.
        callers = [path.name for path in sources() if "fast_float::" in path.read_text()]
        self.assertEqual(callers, ["finite_number.hpp"])

    def test_each_line_of_a_box_is_marked_in_its_file(self):
        page = (ROOT / "docs/methods.md").read_text()
        boxes = re.findall(r"```text\n.* (methods/\S+)\n([^`]*)```", page)
        self.assertEqual(len(boxes), len(list((ROOT / "lib/solver/methods").glob("*.cpp"))))
        for name, box in boxes:
            code = (ROOT / "lib/solver" / name).read_text()
            marks = " ".join(re.findall(r"// (\d[\d, ]*)", code)).replace(",", " ").split()
            self.assertEqual(set(marks), set(re.findall(r"^ ?(\d+)  ", box, re.MULTILINE)), name)

    def test_the_readmes_example_is_the_one_that_is_built_and_run(self):
        blocks = re.findall(r"```cpp\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
        self.assertEqual(blocks, [(ROOT / "examples/first.cpp").read_text()])

    def test_links_lead_somewhere(self):
        for page in ROOT / "README.md", *(ROOT / "docs").glob("*.md"):
            for target in re.findall(r"\]\(([\w./-]+)[#)]", page.read_text()):
                self.assertTrue((page.parent / target).exists(), f"{page}: {target}")


main()

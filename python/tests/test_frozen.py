"""The Python programs that were written for each release still run."""

import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

FROZEN = Path(__file__).parents[2] / "tests/frozen"
PROGRAMS = sorted(str(path.relative_to(FROZEN)) for path in FROZEN.glob("*/*.py"))
assert PROGRAMS


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_frozen_program_passes(name, tmp_path):
    if "simopt" in name and find_spec("simopt") is None:
        pytest.skip("SimOpt is not installed")
    command = [sys.executable, FROZEN / name]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert result.returncode == 0, result.stderr

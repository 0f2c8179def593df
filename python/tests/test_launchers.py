"""The package's command has no MPI, so it cannot be one of several ranks."""

import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize("variable", ["PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_one_of_several_processes_fits_only_if_independent(variable: str, tmp_path: Path) -> None:
    (tmp_path / "rows").write_text("1 1:1\n-1 1:2\n" * 20)
    command = [Path(sys.executable).with_name("riskmin"), "fit", "rows", "--model", "model"]
    variables = os.environ | {variable: "2"}
    refused = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert refused.returncode == 2
    assert f"one of several processes ({variable}=2)" in refused.stderr
    assert not (tmp_path / "model").exists()
    subprocess.run(command, cwd=tmp_path, env=variables | {"RISKMIN_INDEPENDENT": "1"}, check=True)
    assert (tmp_path / "model").exists()

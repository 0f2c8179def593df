"""The package's command has no MPI, so it cannot be one of several ranks."""

import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize("variable", ["PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_one_of_several_processes_fits_alone_and_takes_no_shard(
    variable: str, tmp_path: Path
) -> None:
    (tmp_path / "rows").write_text("1 1:1\n-1 1:2\n" * 20)
    command = [Path(sys.executable).with_name("riskmin"), "fit", "--model", "model"]
    for data, status in ("{rank}", 2), ("rows", 0):
        result = subprocess.run(
            [*command, data], cwd=tmp_path, env=os.environ | {variable: "2"}, capture_output=True
        )
        assert result.returncode == status
        assert f"one of several processes ({variable}=2)" in result.stderr.decode()
        assert (tmp_path / "model").exists() == (status == 0)

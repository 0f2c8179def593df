"""The wheel works where there is no compiler and none of the libraries that it was built with."""

import json
import lzma
import os
import re
import subprocess
import sys
import venv
from importlib.metadata import distribution
from pathlib import Path

import pytest

# What the manylinux standard lets a wheel expect of any system.
EVERYWHERE = r"(ld-linux.*|lib(c|m|dl|rt|pthread|gcc_s|stdc\+\+|z))\.so.*"
PROGRAM = """
import riskmin

def cost(order, rng):
    return (order[0] - rng.normal(3)) ** 2

print(riskmin.fit("rows.csv.xz").coef_[0], riskmin.minimize(cost, [1.0], max_calls=2000).x[0])
"""


def needs_of(name):
    """A distribution's name, and those of all that it needs."""
    wanted = [line for line in distribution(name).requires or () if "extra ==" not in line]
    return {name}.union(*(needs_of(re.match(r"[\w.-]+", line)[0]) for line in wanted))


@pytest.mark.skipif("RISKMIN_WHEEL" not in os.environ, reason="scripts/test names the wheel")
def test_the_wheel_brings_all_that_it_needs(tmp_path):
    home = tmp_path / "environment"
    venv.create(home, symlinks=True)
    bare = {"PATH": str(home / "bin")}
    install = [sys.executable, "-m", "pip", "--python", home / "bin/python", "install", "-q"]
    subprocess.run([*install, "--no-deps", os.environ["RISKMIN_WHEEL"]], env=bare, check=True)
    packages = next(home.glob("lib/python*/site-packages"))
    for name in needs_of("riskmin") - {"riskmin"}:
        for top in {file.parts[0] for file in distribution(name).files} - {"..", "__pycache__"}:
            (packages / top).symlink_to(Path(distribution(name).locate_file(top)))

    # The loader finds all of our libraries inside the installation.
    for binary in *packages.glob("riskmin/_core*.so"), packages / "riskmin_command/riskmin":
        listing = subprocess.run(["ldd", binary], capture_output=True, text=True, check=True).stdout
        found = dict(re.findall(r"(\S+) => (\S+)", listing))
        assert any(name.startswith("libtbb") for name in found)
        for name, path in found.items():
            assert path.startswith(str(home)) or re.fullmatch(EVERYWHERE, name), listing

    def printed(*command):
        return subprocess.check_output(command, cwd=tmp_path, env=bare, text=True)

    rows = "x,y\n" + "".join(f"{k},{2 * k + k % 3 / 100}\n" for k in range(200))
    (tmp_path / "rows.csv.xz").write_bytes(lzma.compress(rows.encode()))
    fitted = json.loads(printed("riskmin", "fit", "rows.csv.xz", "--json"))
    slope, order = map(float, printed("python", "-c", PROGRAM).split())
    assert slope == fitted["weights"][0] == pytest.approx(2, abs=1e-3)
    assert order == pytest.approx(3, abs=0.2)
    (tmp_path / "t.parquet").write_bytes(b"PAR1\x15")
    done = subprocess.run(
        ["riskmin", "fit", "t.parquet"], cwd=tmp_path, env=bare, capture_output=True
    )
    assert done.returncode == 1 and b"pip install pyarrow" in done.stderr

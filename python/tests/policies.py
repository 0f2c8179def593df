"""A generated table of insurance policies, which several tests share."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

PROGRAM = Path(sys.executable).with_name("riskmin")


def command(*arguments, stdin=None):
    done = subprocess.run([PROGRAM, *map(str, arguments)], input=stdin, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode()


def command_fit(*arguments, stdin=None):
    return json.loads(command("fit", *arguments, "--json", stdin=stdin))


def policies(rows=3000, seed=0):
    """With text, gaps, truth values, whole numbers and an exposure. The label is `claims`."""
    rng = np.random.default_rng(seed)
    region = rng.choice(["north", "south, coast", 'the "west"', "Åland"], rows)
    age, power = rng.integers(18, 80, rows), np.round(rng.gamma(4, 20, rows), 2)
    diesel, years = rng.random(rows) < 0.4, rng.uniform(0.1, 2, rows)
    rate = np.exp(-0.02 * age + 0.004 * power + 0.3 * diesel + 0.5 * (region == "north"))
    table = pd.DataFrame(dict(region=region, age=age, power=power, diesel=diesel, years=years))
    table.loc[rng.random(rows) < 0.05, "power"] = np.nan
    table.loc[rng.random(rows) < 0.05, "region"] = None
    return table.assign(claims=rng.poisson(rate * years))

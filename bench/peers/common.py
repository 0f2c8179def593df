"""What the comparisons share: the program, the data, and the objective written out in NumPy."""

import argparse
import bz2
import gzip
import io
import json
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import logsumexp
from sklearn.datasets import load_svmlight_file

PROGRAM = Path(__file__).parents[2] / "build" / "riskmin"


def arguments(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder of public data sets")
    parser.add_argument("--only", default="", help="the cases whose name contains this")
    return parser.parse_args()


def text_of(path: Path) -> bytes:
    packed = path.read_bytes()
    if path.suffix == ".bz2":
        return bz2.decompress(packed)
    return gzip.decompress(packed) if path.suffix == ".gz" else packed


def matrix_of(text: bytes) -> Any:
    return load_svmlight_file(io.BytesIO(text), zero_based=False)


def fit(*options: object, stdin: bytes = b"") -> Any:
    command = [str(PROGRAM), "fit", *map(str, options), "--json", "--quiet"]
    return json.loads(subprocess.run(command, input=stdin, capture_output=True, check=True).stdout)


def mean_loss(features: Any, classes: Any, weights: Any, intercept: Any) -> float:
    """Logistic or softmax. Classes count from 0; features without a weight count for nothing."""
    weights = np.atleast_2d(weights)
    width = min(weights.shape[1], features.shape[1])
    margins = features[:, :width] @ weights[:, :width].T + np.asarray(intercept)
    if margins.shape[1] == 1:
        margins = np.hstack([np.zeros_like(margins), margins])
    return float(np.mean(logsumexp(margins, axis=1) - margins[np.arange(len(classes)), classes]))

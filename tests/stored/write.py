"""Writes a release's checkpoints and models with its command. See tests/files/README.md."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import cases

PROGRAM = Path(os.environ["RISKMIN"]).resolve()
TWO_RANKS = [*os.environ["MPIRUN"].split(), "2"]
KEPT = ("samples", "iterations", "evaluations", "loss", "l2", "labels", "missing_cells")


def riskmin(folder, *arguments, stdin=b"", launcher=(), check=True):
    """It runs within the folder, so that no file learns a path of this machine."""
    command = [*launcher, PROGRAM, *map(str, arguments)]
    return subprocess.run(
        command, cwd=folder, input=stdin, stdout=subprocess.PIPE, check=check
    ).stdout


def state(text):
    summary = json.loads(text)
    return {name: summary[name] for name in (*KEPT, "features", "weights", "intercept")}


def checkpoint(folder, name, run):
    """Returns what the release reports when it opens the checkpoint and does no work."""
    fit = ["fit", "--json", "--quiet"]
    first = [*run.options.split(), "--checkpoint", f"{name}.ckpt"]
    first += ["--max-iterations", run.stop] if run.stop else []
    again = ["--resume", f"{name}.ckpt", *cases.AT_REST]
    rows = run.rows()[: run.stored]
    if name in cases.SHARDS:
        for options in first, again:
            with cases.shards(folder, run, rows) as data:
                text = riskmin(folder, *fit, data, *options, launcher=TWO_RANKS)
        return state(text)
    if run.stored is None:
        (folder / "data").write_bytes(run.text(rows))
        riskmin(folder, *fit, "data", *first)
        return state(riskmin(folder, *fit, "data", *again))
    ended = riskmin(folder, *fit, "-", *first, stdin=run.text(rows), check=bool(rows))
    if name in cases.YOUNG_STREAMS:
        return {"samples": json.loads(ended)["samples"]}
    return state(riskmin(folder, *fit, "-", *again))


def model(folder, name, run):
    (folder / "data").write_bytes(run.text(run.rows()))
    riskmin(folder, "fit", "data", "--quiet", "--model", f"{name}.model", *run.options.split())
    (folder / "data").write_bytes(run.text(cases.new_rows(run)))
    predict = ["predict", f"{name}.model", "data", "--quiet"]
    classifier = json.loads((folder / f"{name}.model").read_bytes())["labels"]
    lines = riskmin(folder, *predict, *["--probabilities"] * bool(classifier)).decode().split()
    return {"predictions": lines, "loss": json.loads(riskmin(folder, *predict, "--json"))["loss"]}


def main(target):
    runs = cases.STREAMS | cases.YOUNG_STREAMS | cases.FILES | cases.SHARDS
    target.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        reports = {f"{name}.ckpt": checkpoint(folder, name, run) for name, run in runs.items()}
        reports |= {f"{name}.model": model(folder, name, run) for name, run in cases.MODELS.items()}
        for name, report in reports.items():
            (target / f"{name}.json").write_text(json.dumps(report) + "\n")
            for path in folder.glob(f"{name}*"):
                shutil.copyfile(path, target / path.name)


if __name__ == "__main__":
    main(Path(sys.argv[1]))

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(page):
    blocks, names = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL), {}
    exec("\n".join(blocks), names)
    return names


def printed_by(example, capsys):
    runpy.run_path(ROOT / "examples/python" / example, run_name="__main__")
    return capsys.readouterr().out


def test_the_page_on_tables_finds_its_own_truth():
    weights = run("docs/tables.md")["weights"]
    # About 5,000 claims give errors of 0.0009 and 0.035.
    assert weights["age"] == pytest.approx(-0.02, abs=0.003)
    assert weights["region=city"] - weights["region=town"] == pytest.approx(0.4, abs=0.11)


def test_the_tariff_pays_for_next_year(capsys):
    # Each year's payments have a relative error of 1.1%.
    assert float(printed_by("insurance.py", capsys).split()[-1]) == pytest.approx(1, abs=0.05)


def test_the_click_model_ranks_nearly_as_the_truth_does(capsys):
    truth, model = map(float, re.findall(r"has AUC (\S+)", printed_by("clicks.py", capsys)))
    assert model - 0.5 > 0.75 * (truth - 0.5)


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_examples_run(page, capsys):
    run(page)
    # Both pages begin with the newsvendor, whose best order is the 80% quantile, 30.59.
    assert float(capsys.readouterr().out.split()[0]) == pytest.approx(30.59, abs=2)

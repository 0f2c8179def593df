"""Frames, Arrow streams and Parquet give the model that the command fits to the same CSV."""

import datetime
import decimal
import json
import pickle
import subprocess

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
import riskmin
from policies import PROGRAM, command, command_fit, policies
from riskmin import _tables

OPTIONS = {"label": "claims", "exposure": "years"}
FLAGS = "--label", "claims", "--exposure", "years"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("policies")
    policies().to_csv(folder / "all.csv", index=False)
    command("fit", folder / "all.csv", *FLAGS, "--model", folder / "model.json")
    return folder


def same_model(summary, expected):
    assert summary["features"] == expected["features"]
    assert summary["weights"] == expected["weights"]
    assert summary["missing_cells"] == expected["missing_cells"]


def arrow():
    return pa.Table.from_pandas(policies())


def parquet_folder(folder):
    """The later file has its columns in another order and other types, and pandas' index."""
    frame = policies()
    (folder / "parts").mkdir()
    (folder / "parts/_SUCCESS").touch()
    frame[:700].to_parquet(folder / "parts/a.parquet", row_group_size=300)
    later = frame[700:].astype({"age": "int32", "region": "category"})
    later.set_axis(later.index[::-1].to_numpy())[frame.columns[::-1]].to_parquet(
        folder / "parts/b.parquet", index=True
    )
    return folder / "parts"


def sliced():
    padded = pa.concat_tables([arrow()[:13], arrow(), arrow()[:5]]).combine_chunks()
    return pa.Table.from_batches(padded.slice(13, 3000).to_batches(max_chunksize=77))


SOURCES = {
    "pandas": lambda _: policies().set_axis(np.arange(3000)[::-1]),
    "objects": lambda _: policies().astype(object),
    "categories": lambda _: policies().astype({"region": "category", "age": "Int64"}),
    "polars": lambda _: pl.from_pandas(policies()),
    "polars categories": lambda _: pl.from_pandas(policies()).cast({"region": pl.Categorical}),
    "pyarrow": lambda _: arrow(),
    "slices": lambda _: sliced(),
    "duckdb": lambda _: duckdb.from_arrow(arrow()),
    "parquet": parquet_folder,
    "csv": lambda folder: (
        policies().to_csv(folder / "t.csv.gz", index=False) or folder / "t.csv.gz"
    ),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_a_table_gives_the_bits_of_its_csv(kind, saved, tmp_path):
    data = SOURCES[kind](tmp_path)
    model = riskmin.fit(data, **OPTIONS)
    same_model(model.summary_, json.loads((saved / "model.json").read_text()))
    expected = np.loadtxt(command("predict", saved / "model.json", saved / "all.csv").splitlines())
    assert model.predict(data).tolist() == expected.tolist()


def test_pandas_needs_no_pyarrow(saved, monkeypatch):
    monkeypatch.setattr(_tables, "find_spec", lambda _: None)
    model = riskmin.fit(policies(), **OPTIONS)
    same_model(model.summary_, json.loads((saved / "model.json").read_text()))


def test_a_long_frame_is_converted_in_batches(saved, monkeypatch):
    monkeypatch.setattr(_tables, "BATCH_ROWS", 700)
    model = riskmin.fit(policies().astype({"diesel": "category"}), memory=1 << 16, **OPTIONS)
    same_model(model.summary_, json.loads((saved / "model.json").read_text()))


def test_a_reader_is_a_stream_and_may_be_endless(saved):
    piped = command_fit("-", *FLAGS, stdin=(saved / "all.csv").read_bytes())
    same_model(riskmin.fit(arrow().to_reader(100), **OPTIONS).summary_, piped)
    batch = arrow().to_batches()[0]
    endless = pa.RecordBatchReader.from_batches(batch.schema, iter(lambda: batch, None))
    with pytest.warns(match="budget"):
        assert riskmin.fit(endless, max_samples=20000, **OPTIONS).summary_["samples"] == 20000


def test_an_error_of_the_producer_comes_through():
    def batches():
        yield arrow().to_batches()[0]
        raise OSError("the disk is gone")

    with pytest.raises(riskmin.InputError, match="the disk is gone"):
        riskmin.fit(pa.RecordBatchReader.from_batches(arrow().schema, batches()), **OPTIONS)


def text_of(array):
    text = b"".join(_tables.pieces_of(_tables.text_of(pa.table({"c": array}))))
    return text.decode().splitlines()[1:]


@pytest.mark.parametrize(
    "kind", [pa.decimal32(9, 3), pa.decimal64(18, 3), pa.decimal128(38, 3), pa.decimal256(76, 3)]
)
def test_decimals_keep_every_digit(kind):
    cells = ["0.000", "-0.005", "12.340", "-" + "9" * (kind.precision - 3) + ".999"]
    assert text_of(pa.array([*map(decimal.Decimal, cells), None], kind)) == [*cells, "NA"]


@pytest.mark.parametrize(
    ("array", "cells"),
    [
        (pa.array([-128, 127], pa.int8()), ["-128", "127"]),
        (pa.array([2**64 - 1], pa.uint64()), [str(2**64 - 1)]),
        (pa.array(np.float16([-1.5, 2**-24, np.nan])), ["-1.5", repr(2**-24), "NA"]),
        (pa.array(np.float32([0.1])), ["0.1"]),
        (pa.array([True, None, False] * 4)[7:10], ["NA", "False", "True"]),
        (pa.array(["", " ", "a,b", "x" * 13], pa.string_view()), ["NA", "NA", '"a,b"', "x" * 13]),
        (pa.array(["b", None, "a", "b"]).dictionary_encode("encode")[1:], ["NA", "a", "b"]),
        (pa.array([decimal.Decimal(1200)], pa.decimal128(5, -2)), ["12e+2"]),
        (pa.array([datetime.date(1969, 12, 31)]), ["1969-12-31"]),
        (pa.array([datetime.date(2024, 2, 29)], pa.date64()), ["2024-02-29"]),
        (pa.array([-1], pa.timestamp("ms")), ["1969-12-31 23:59:59.999"]),
        (pa.array([datetime.time(13, 5)], pa.time64("ns")), ["13:05:00"]),
        (pa.nulls(2), ["NA", "NA"]),
    ],
)
def test_cells_are_spelled_as_in_csv(array, cells):
    assert text_of(array) == cells


def test_dates_and_lists_are_left_out_by_name():
    table = arrow().add_column(0, "tags", pa.array([[1, 2]] * 3000))
    table = table.add_column(0, "day", pa.array(np.arange(3000, dtype="int32"), pa.date32()))
    with pytest.warns() as caught:
        model = riskmin.fit(table, **OPTIONS)
    assert ["'day' holds dates" in str(w.message) for w in caught] == [True, False]
    assert "'tags' holds lists" in str(caught[1].message)
    assert list(model.feature_names_) == list(riskmin.fit(arrow(), **OPTIONS).feature_names_)


def test_a_table_is_read_again_when_its_later_rows_change_a_choice(tmp_path):
    rng = np.random.default_rng(0)
    users = [f"u{k}" for k in rng.integers(0, 5000, 30000)]
    labels = np.r_[rng.integers(0, 2, 2000), rng.normal(size=28000)]
    table = pa.table({"user": users, "y": labels})
    pyarrow.csv.write_csv(table, tmp_path / "t.csv")
    expected = command_fit(tmp_path / "t.csv")
    assert expected["loss"] == "squared" and len(expected["features"]) > 4900
    for data in table, duckdb.from_arrow(table):
        same_model(riskmin.fit(data).summary_, expected)


def test_doubles_far_down_a_table_mean_what_they_do_in_csv(tmp_path):
    # After 16 MiB of text, doubles reach the reader as their bits.
    rows, rng = 160_000, np.random.default_rng(0)
    late = np.arange(rows) > rows - 5000
    table = pd.DataFrame(rng.normal(size=(rows, 6)), columns=list("abcdef")).assign(
        level=(rng.integers(0, 4, rows) + 0.5) / 4 + late / 16,
        later=np.where(late, rng.normal(size=rows), np.nan),
        code=np.where(late & (rng.random(rows) < 0.5), rng.choice(["A1", "B2", "C3"], rows), "7"),
        user=[f"u{k}" for k in rng.permutation(rows) // 4],
        years=rng.uniform(0.5, 2, rows),
        y=rng.gamma(2, size=rows),
    )
    for part, options in (
        (table, dict(categorical="level", exposure="years", ignore="f")),
        (table[[*"abcdef", "y"]], {}),
    ):
        part.to_csv(tmp_path / "rows.csv", index=False)
        expected = riskmin.fit(tmp_path / "rows.csv", **options)
        part.to_parquet(tmp_path / "rows.parquet")
        found = riskmin.fit(tmp_path / "rows.parquet", **options)
        assert list(found.feature_names_) == list(expected.feature_names_)
        assert np.array_equal(found.coef_, expected.coef_)
    table.loc[rows - 9, "years"] = -0.25
    with pytest.raises(ValueError, match=f"row {rows - 9}: .*-0.25"):
        riskmin.fit(table, exposure="years", ignore=["user", "code"])


def numbers(rows=3000):
    frame = policies(rows).dropna().drop(columns=["region", "diesel"])
    return frame.assign(count=1 + np.arange(len(frame)) % 3)


@pytest.mark.parametrize("make", [lambda f: f, pl.from_pandas, pa.Table.from_pandas])
@pytest.mark.parametrize("late_gap", [False, True])
def test_a_frame_of_numbers_is_read_in_place_with_the_same_result(make, late_gap, tmp_path):
    frame = numbers().reset_index(drop=True)
    if late_gap:
        frame.loc[2500, "power"] = np.nan
    frame.to_csv(tmp_path / "t.csv", index=False)
    expected = command_fit(tmp_path / "t.csv", *FLAGS, "--frequency", "count")
    found = riskmin.fit(make(frame), frequency="count", **OPTIONS).summary_
    assert (found["features"], found["input"]) == (expected["features"], expected["input"])
    assert found["weights"] == pytest.approx(expected["weights"], rel=1e-6)


def test_truth_values_as_labels_come_back():
    frame = numbers().assign(claims=lambda f: f.claims > 0)
    for table in frame, frame.assign(kind="a"):
        model = riskmin.fit(table, label="claims", class_weight={True: 2})
        assert model.classes_.tolist() == [False, True] and model.predict(table).dtype == bool


def test_faults_are_named():
    frame = policies()
    with pytest.raises(ValueError, match="no column 'clams'; the columns are region, age"):
        riskmin.fit(frame, label="clams")
    with pytest.raises(TypeError, match="arrays go to Classifier"):
        riskmin.fit(np.zeros((5, 2)))
    with pytest.raises(TypeError, match="exposure must name a column"):
        riskmin.fit(frame, exposure=frame.years)
    with pytest.raises(riskmin.InputError, match="no samples"):
        riskmin.fit(frame[:0], **OPTIONS)
    with pytest.raises(ValueError, match=r"lacks the model's columns \['age'\]"):
        riskmin.fit(frame, **OPTIONS).predict(arrow().drop_columns("age"))
    with pytest.warns(match="categories of 'age' are read as numbers"):
        riskmin.fit(frame.astype({"age": "category"}), **OPTIONS)
    with pytest.warns(match="categories of 'age' are read as numbers"):
        riskmin.Regressor().fit(frame[["age"]].astype("category"), frame.claims)
    with pytest.warns(match=f"{(frame.claims == 0).sum()} rows had no label"):
        riskmin.fit(frame.assign(claims=frame.claims.where(frame.claims > 0)), **OPTIONS)
    with pytest.warns(match="does not make them a rate"):
        riskmin.fit(frame, loss="squared", exposure="years")
    days = pd.to_timedelta(365 * frame.years, "D")
    with pytest.raises(riskmin.InputError, match="exposure '.neither number nor text"):
        riskmin.fit(frame.assign(years=days), **OPTIONS)
    with pytest.raises(TypeError, match="exposure holds durations"):
        riskmin.Regressor("poisson").fit(frame[["age"]], frame.claims, exposure=days)
    for table in frame, numbers().reset_index(drop=True):
        table.loc[2100, "years"] = 0
        with pytest.raises(riskmin.InputError, match="the table, row 2100: the exposure '0'"):
            riskmin.fit(table, **OPTIONS)


def test_the_command_reads_parquet(saved, tmp_path):
    parts = parquet_folder(tmp_path)
    expected = json.loads((saved / "model.json").read_text())
    same_model(command_fit(parts, *FLAGS), expected)
    same_model(command_fit(parts / "a.parquet", parts / "b.parquet", *FLAGS), expected)
    model = saved / "model.json"
    assert command("predict", model, parts) == command("predict", model, saved / "all.csv")
    (parts / "b.parquet").write_bytes((parts / "a.parquet").read_bytes()[:-20])
    done = subprocess.run([PROGRAM, "fit", parts], capture_output=True, text=True)
    assert done.returncode == 1 and "b.parquet is not a whole Parquet file" in done.stderr


def test_folders_that_name_a_column_give_it(tmp_path):
    pq.write_to_dataset(arrow(), tmp_path, partition_cols=["region"])
    model, whole = riskmin.fit(tmp_path, **OPTIONS), riskmin.fit(arrow(), **OPTIONS)
    assert list(model.feature_names_) == list(whole.feature_names_)
    assert model.predict(arrow()) == pytest.approx(whole.predict(arrow()), rel=1e-3)


@pytest.mark.parametrize("make", [lambda f: f, pl.from_pandas, pa.Table.from_pandas])
def test_the_estimators_take_such_frames(make, saved, tmp_path):
    frame, expected = policies(), json.loads((saved / "model.json").read_text())
    X = make(frame.drop(columns=["claims", "years"]))
    model = riskmin.Regressor("poisson").fit(X, frame.claims, exposure=frame.years)
    assert list(model.feature_names_) == expected["features"]
    assert model.coef_.tolist() == expected["weights"]
    assert list(model.feature_names_in_) == ["region", "age", "power", "diesel"]
    model = pickle.loads(pickle.dumps(model))
    model.save(tmp_path / "model")
    frame.rename(columns={"years": "exposure"}).to_csv(tmp_path / "rows", index=False)
    lines = command("predict", tmp_path / "model", tmp_path / "rows").splitlines()
    assert model.predict(X, exposure=frame.years) == pytest.approx(np.loadtxt(lines), rel=1e-14)


def test_a_gap_far_down_a_frame_of_numbers_is_a_missing_cell():
    frame = numbers().reset_index(drop=True)
    frame.loc[2500, "power"] = np.nan
    model = riskmin.Classifier().fit(frame[["age", "power"]], frame.claims > 0)
    assert list(model.feature_names_) == ["age", "power", "power=(missing)"]
    assert np.isfinite(model.predict_proba(frame)).all()


def test_partial_fit_gives_the_same_bits_however_frames_are_cut():
    frame = policies()
    X, y = frame.drop(columns="claims"), np.array(["no", "one", "more"])[frame.claims.clip(0, 2)]

    def learned(cuts, reads):
        model = riskmin.Classifier(memory=60_000)
        # The same rows come twice, which must not be taken for a replay.
        for rows in np.array_split(np.arange(3000), cuts) * 2:
            model.partial_fit(X.iloc[rows], y[rows], classes=["more", "no", "one"])
            if reads:
                model.predict(X[:5])
                model = pickle.loads(pickle.dumps(model))
        assert model.summary_["samples"] == 6000
        return model

    whole = learned(1, False)
    assert learned(7, True).coef_.tolist() == whole.coef_.tolist()
    exact = riskmin.Classifier(l2=1 / 6000).fit(X, y)
    assert whole.predict_proba(X) == pytest.approx(exact.predict_proba(X), abs=0.05)
    with pytest.raises(ValueError, match="began with a table of the columns"):
        whole.partial_fit(X.drop(columns="age"), y)


def test_a_numeric_model_gives_a_gap_what_the_command_does(tmp_path):
    frame = pd.DataFrame({"a": np.arange(50.0), "y": np.arange(50) % 7 / 2})
    model = riskmin.fit(frame)
    assert model.predict(pd.DataFrame({"a": [np.nan]})) == model.predict(np.array([[25.0]]))

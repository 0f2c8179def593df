"""The command's `fit`, for tables and files."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

from . import _core, _models, _sources, _tables
from ._estimators import Classifier, Regressor, estimator_of
from ._linear import Linear, Path, warn_about
from ._settings import ClassWeight, Penalty, filled, linear_model, member

Names = str | Sequence[str] | None
# Once most rows come from the temporary file, holding more of the others gains no time.
MEMORY_BESIDE_SPILL = 16 << 20


def names_in(given: Names) -> list[str]:
    if given is None:
        return []
    return [given] if isinstance(given, str) else [str(name) for name in given]


def fit_numbers(data: Any, read: _core.ReadOptions, *run: Any) -> _models.Model | None:
    """The quick way through a frame of numbers. It gives nothing if the frame needs the reader."""
    source = _sources.numeric_source_of(data, read)
    if source is None:
        return None
    model, options, threads = run
    result = _core.fit_source(model, options, threads, source)
    if not result.usable:
        return None
    fitted = _models.model_of(result)
    label = [column["role"] for column in fitted["input"]["columns"]].index("label")
    if fitted["labels"] and _tables.column_of(_tables.head_of(data), label).dtype.kind == "b":
        fitted = _models.with_labels(fitted, ["False", "True"])
    return fitted


def fit(
    data: Any,
    *,
    label: str | None = None,
    loss: str | None = None,
    weight: str | None = None,
    frequency: str | None = None,
    offset: str | None = None,
    exposure: str | None = None,
    ignore: Names = (),
    categorical: Names = (),
    interactions: Names = (),
    l2: Penalty | None = None,
    l1: Penalty = 0.0,
    fit_intercept: bool = True,
    nonnegative: bool = False,
    class_weight: ClassWeight = None,
    huber_delta: float = 1.0,
    quantile: float = 0.5,
    tweedie_power: float | None = None,
    warm_start: Linear | Path | None = None,
    standard_errors: bool = False,
    hash_bits: int = 0,
    hash_names: int = 0,
    compact: bool = False,
    skip_bad_rows: bool = False,
    format: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: int | None = None,
    method: str = "pooled",
    tolerance: float | None = None,
    max_samples: float | None = None,
    max_iterations: float | None = None,
    max_epochs: float | None = None,
    max_seconds: float | None = None,
    half_life: float | None = None,
    memory: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    checkpoint: Path | None = None,
    resume: Path | None = None,
) -> Classifier | Regressor:
    """Fit a linear model to a table, as `riskmin fit` does.

    `data` is a frame of pandas or Polars, anything else with `__arrow_c_stream__`, a Parquet file
    or folder, any file that the command reads, or a list of files. A reader of record batches or a
    named pipe is a stream, which is read once.

    The options are the command's. `label`, `weight`, `frequency`, `offset` and `exposure` each name
    a column, and the label is by default the last. `ignore` and `categorical` list columns, and
    `interactions` lists pairs such as "a:b". `loss` is logistic, softmax, squared, poisson, gamma,
    tweedie, huber or quantile, and by default follows from the labels. `l2` and `l1` are numbers or
    "auto". `class_weight` is "balanced" or a dictionary by label. `warm_start` is a model or
    the path of one. `nonnegative` keeps the weights at or above 0, and `hash_bits` bounds the
    number of features.

    The result has `summary_`, `report()`, `feature_names_`, `coef_`, `predict` and `save`, and with
    `standard_errors` also `standard_errors_` and `intercept_error_`.
    """
    if tweedie_power is not None and loss != "tweedie" and resume is None:
        raise ValueError("tweedie_power needs loss='tweedie'")
    single = dict(label=label, weight=weight, frequency=frequency, offset=offset, exposure=exposure)
    for role, name in single.items():
        if not isinstance(name, str | int | None):
            raise TypeError(
                f"{role} must name a column of the table, not be a {type(name).__name__}"
            )
    read = filled(
        _core.ReadOptions(),
        **{role: None if name is None else str(name) for role, name in single.items()},
        ignore=names_in(ignore),
        categorical=names_in(categorical),
        interactions=names_in(interactions),
        format=member(_core.Format, "format", "csv" if format == "tsv" else format),
        header=header,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        columns=columns,
        hash_bits=hash_bits,
        hash_names=hash_names,
        skip_bad_rows=skip_bad_rows,
    )
    model = linear_model(
        l2,
        l1,
        class_weight,
        loss=member(_core.Loss, "loss", loss),
        fit_intercept=fit_intercept,
        nonnegative=nonnegative,
        huber_delta=huber_delta,
        quantile=quantile,
        tweedie_power=tweedie_power,
    )
    if isinstance(warm_start, bool):
        raise TypeError("warm_start must be a model or the path of one")
    if isinstance(warm_start, Linear):
        model.start_at(warm_start._as_saved())
    elif warm_start is not None:
        model.start_at(_core.load(os.fspath(warm_start)))
    options = filled(
        _core.Options(),
        method=member(_core.Method, "method", method.replace("-", "_")),
        tolerance=tolerance,
        max_samples=max_samples,
        max_iterations=max_iterations,
        max_epochs=max_epochs,
        max_seconds=max_seconds,
        half_life=half_life,
        memory=memory,
        seed=seed,
        standard_errors=standard_errors,
        compact=compact,
        checkpoint=checkpoint and os.fspath(checkpoint),
        resume=resume and os.fspath(resume),
    )
    data = _sources.opened(data)
    if memory is None and resume is None and _sources.is_far_beyond_memory(data, options.memory):
        options.memory = MEMORY_BESIDE_SPILL
    run = model, options, threads or 0
    # A fit that stops early may not meet the one missing cell that calls for the reader.
    may_stop = any((max_samples, max_iterations, max_epochs, max_seconds, checkpoint, resume))
    fitted = None if may_stop else fit_numbers(data, read, *run)
    if fitted is None:
        fitted = _models.model_of(_core.fit_source(*run, _sources.source_of(data, read)))
    warn_about(fitted, stacklevel=3)
    if skipped := fitted["skipped_rows"]:
        cause = "were bad or had no label" if skip_bad_rows else "had no label"
        warnings.warn(f"{skipped} rows {cause}, and were left out", stacklevel=2)
    roles = {column["name"]: column["role"] for column in fitted["input"].get("columns", ())}
    for name in _tables.dictionaries_of_numbers(data):
        if roles.get(name) == "number":
            advice = f"to give each value a weight, pass categorical=[{name!r}]"
            warnings.warn(f"the categories of {name!r} are read as numbers; {advice}", stacklevel=2)
    estimator = estimator_of(fitted)
    estimator._whole_summary = True
    return estimator

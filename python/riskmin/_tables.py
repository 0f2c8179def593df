"""Data frames and other tables, which the library reads through Arrow's C stream interface."""

import io
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._samples import Floats

Added = Sequence[tuple[str, Floats]]
# A frame of pandas is converted this many rows at a time.
BATCH_ROWS = 1 << 16
# The library decides what the columns are from this many.
HEAD_ROWS = 1000


def is_pandas(table: Any) -> bool:
    return hasattr(table, "iloc") and hasattr(table, "columns")


def is_table(table: Any) -> bool:
    is_column = getattr(table, "ndim", None) == 1
    return is_pandas(table) or (hasattr(type(table), "__arrow_c_stream__") and not is_column)


def is_in_memory(table: Any) -> bool:
    """Whether it is a frame of pandas or Polars, or a table of pyarrow."""
    return is_pandas(table) or (is_table(table) and hasattr(type(table), "slice"))


def can_be_read_again(table: Any) -> bool:
    """A reader of batches is used up, and unlike a table or a query cannot tell its length."""
    return hasattr(type(table), "__len__")


def names_of(table: Any) -> list[Any] | None:
    for path in ("column_names",), ("columns",), ("schema", "names"):
        names = table
        for name in path:
            names = getattr(names, name, None)
        if names is not None:
            return list(names)
    return None


def head_of(table: Any) -> Any:
    return table.iloc[:HEAD_ROWS] if is_pandas(table) else table.slice(0, HEAD_ROWS)


def column_of(table: Any, place: int) -> NDArray[Any]:
    """Of a table in memory."""
    if is_pandas(table):
        return np.asarray(table.iloc[:, place])
    return np.asarray(
        table.to_series(place) if hasattr(table, "to_series") else table.column(place)
    )


def numbers_of(table: Any, place: int) -> Floats | None:
    """The same as doubles, if it holds numbers and does not begin with gaps."""
    values = column_of(table, place)
    if values.dtype.kind not in "fiub" or not np.isfinite(values[:HEAD_ROWS]).all():
        return None
    return np.require(values, np.float64, "A")


def arrow_column(column: Any) -> Any:
    """Of pandas. Python's objects may be of any mix of types, so they go as their text."""
    import pandas as pd
    import pyarrow as pa

    kind = column.dtype
    if isinstance(kind, pd.CategoricalDtype):
        codes = column.cat.codes.to_numpy()
        values = arrow_column(kind.categories.to_series())
        return pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), values)
    plain = kind.kind in "fiubMm" and not isinstance(kind, pd.SparseDtype)
    if plain or isinstance(kind, pd.StringDtype | pd.ArrowDtype):
        array = pa.array(column, from_pandas=True)
        return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    cells = [cell if type(cell) is str else str(cell) for cell in column.to_numpy(object)]
    return pa.array(cells, pa.large_string(), mask=column.isna().to_numpy(bool))


def arrow_reader(frame: Any) -> Any:
    """Pandas' own export copies all rows at once, and makes a column of the index."""
    import pyarrow as pa

    names = [str(name) for name in frame.columns]

    def batch(start: int, end: int) -> Any:
        columns = [arrow_column(column) for _, column in frame.iloc[start:end].items()]
        return pa.RecordBatch.from_arrays(columns, names)

    if len(frame) <= BATCH_ROWS:
        return batch(0, BATCH_ROWS)
    batches = (batch(at, at + BATCH_ROWS) for at in range(0, len(frame), BATCH_ROWS))
    return pa.RecordBatchReader.from_batches(batch(0, 0).schema, batches)


def text_of_pandas(frame: Any, added: Added = ()) -> _core.TableText:
    """Without pyarrow. It holds all the text at once."""
    frame = frame.set_axis([str(name) for name in frame.columns], axis="columns")
    text = io.BytesIO()
    frame.assign(**dict(added)).to_csv(text, index=False, na_rep="NA")
    return _core.text_of_bytes(text.getvalue())


def text_of(table: Any, added: Added = ()) -> _core.TableText:
    """The table, and further columns after its own."""
    if is_pandas(table):
        if find_spec("pyarrow") is None:
            return text_of_pandas(table, added)
        table = arrow_reader(table)
    if not hasattr(table, "__arrow_c_stream__"):  # As a record batch of an older pyarrow.
        import pyarrow as pa

        table = pa.table(table)
    return _core.text_of_stream(table.__arrow_c_stream__(), list(added))


def pieces_of(text: _core.TableText) -> Iterator[bytes]:
    return iter(text.next_piece, b"")


def dictionaries_of_numbers(table: Any) -> list[str]:
    """Columns that a frame holds as categories, and that CSV would show as numbers."""
    if is_pandas(table):
        kinds = [(name, getattr(kind, "categories", None)) for name, kind in table.dtypes.items()]
        return [str(name) for name, of in kinds if of is not None and of.dtype.kind in "fiu"]
    return []

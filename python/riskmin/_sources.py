"""From whatever a user calls data to the library's source of rows."""

import os
from typing import Any

from . import _core, _parquet, _tables

BYTES_IN_CELL = 12
FAR_BEYOND = 2


def paths_in(data: Any) -> list[str] | None:
    """If it is a path or a list of them."""
    items = data if isinstance(data, list | tuple) else [data]
    if items and all(isinstance(item, str | os.PathLike) for item in items):
        return [os.fspath(item) for item in items]
    return None


def opened(data: Any) -> Any:
    """Paths of Parquet become their table. Anything else stays as it is."""
    paths = paths_in(data)
    return _parquet.Files(paths) if paths and all(map(_parquet.is_parquet, paths)) else data


def is_far_beyond_memory(data: Any, memory: int) -> bool:
    """Whether it is opened Parquet whose rows will mostly wait in the temporary file."""
    return isinstance(data, _parquet.Files) and BYTES_IN_CELL * data.cells() > FAR_BEYOND * memory


def source_of(data: Any, read: _core.ReadOptions) -> _core.Source:
    data = opened(data)
    if paths := paths_in(data):
        for path in paths:
            os.stat(path)  # Python's own error, for programs that catch it.
        if any(map(_parquet.is_parquet, paths)):
            raise ValueError("Parquet files cannot be joined with files of another format")
        return _core.Source.of_files(paths, read)
    name, finite = "the table", _tables.can_be_read_again(data)
    if isinstance(data, _parquet.Files):
        name, finite = data.name, True
    if hasattr(type(data), "collect") and not _tables.is_table(data):
        raise TypeError("a lazy frame must be run first: pass its .collect()")
    if not _tables.is_table(data):
        raise TypeError(
            "the data must be a path, a list of paths, a data frame or anything with "
            f"__arrow_c_stream__, not {type(data).__name__}; arrays go to Classifier and Regressor"
        )
    return _core.Source.of_table(name, lambda: _tables.text_of(data), read, finite, 0, True)


def numeric_source_of(data: Any, read: _core.ReadOptions) -> _core.Source | None:
    """The columns where they lie, if the table is in memory and all that is used are numbers."""
    if not _tables.is_in_memory(data):
        return None
    return _core.Source.of_numeric_table(
        lambda: _tables.text_of(_tables.head_of(data)),
        read,
        len(data),
        lambda place: _tables.numbers_of(data, place),
    )

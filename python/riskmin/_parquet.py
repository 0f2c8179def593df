"""Parquet files and folders as one table, by way of pyarrow and in bounded memory."""

import os
import sys
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote

from . import _core, _tables

MAGIC = b"PAR1\x15"
BATCH_ROWS = 1 << 14
BUFFER_BYTES = 1 << 18


def is_parquet(path: str) -> bool:
    """A folder is taken for one of Parquet files. Looking into a pipe would use up its start."""
    if not os.path.isfile(path):
        return os.path.isdir(path)
    with open(path, "rb") as file:
        return file.read(len(MAGIC)) == MAGIC


def files_in(folder: str) -> Iterator[tuple[str, dict[str, str | None]]]:
    """Each with the columns that its folders name, as in year=2025. Writers keep their own notes
    in files that begin with a dot or an underscore."""
    for entry in sorted(os.scandir(folder), key=lambda entry: entry.name):
        if entry.name.startswith((".", "_")):
            continue
        if not entry.is_dir():
            yield entry.path, {}
            continue
        name, sign, value = entry.name.partition("=")
        cell = None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
        for path, keys in files_in(entry.path):
            yield path, ({unquote(name): cell} if sign else {}) | keys


def columns_of(path: str) -> Any:
    """Without those that pandas made of its index."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        schema = pq.read_schema(path)
    except pa.ArrowException as error:
        cause = error if is_parquet(path) else "name files of other formats, and not their folder"
        raise _core.InputError(f"{path} is not a whole Parquet file: {cause}") from None
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    # Dictionaries of text are decoded sooner than the text itself.
    text = pa.dictionary(pa.int32(), pa.string())
    return pa.schema(
        field.with_type(text) if holds_text(field.type) else field
        for field in schema
        if field.name not in index
    )


def holds_text(kind: Any) -> bool:
    import pyarrow as pa

    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def as_type(column: Any, kind: Any) -> Any:
    """A cast would load pyarrow's compute library, even with nothing to do."""
    return column if column.type == kind else column.cast(kind, safe=False)


class Files:
    """A table that can be read any number of times."""

    def __init__(self, paths: list[str]) -> None:
        try:
            import pyarrow as pa
        except ImportError:
            raise ImportError("reading Parquet needs pyarrow: pip install pyarrow") from None
        self.name = paths[0] if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more"
        self.files = [
            file
            for path in paths
            for file in (files_in(path) if os.path.isdir(path) else [(path, {})])
        ]
        if not self.files:
            raise _core.InputError(f"{paths[0]} is a directory with no Parquet files")
        schemas = []
        for path, keys in self.files:
            own = columns_of(path)
            # The keys come first, so that the last column is still the files' own.
            named = [pa.field(name, pa.string()) for name in keys if name not in own.names]
            schemas.append(pa.schema([*named, *own]))
            if set(schemas[-1].names) != set(schemas[0].names):
                first = f"{self.files[0][0]}, which has {', '.join(schemas[0].names)}"
                raise _core.InputError(f"{path}: its columns are not those of {first}")
        try:
            self.schema = pa.unify_schemas(schemas, promote_options="permissive")
        except pa.ArrowException as error:
            raise _core.InputError(
                f"the Parquet files differ in a column's type: {error}"
            ) from None

    def cells(self) -> int:
        import pyarrow.parquet as pq

        return len(self.schema) * sum(pq.read_metadata(path).num_rows for path, _ in self.files)

    def batches(self) -> Iterator[Any]:
        import pyarrow as pa
        import pyarrow.parquet as pq

        for path, keys in self.files:
            own = columns_of(path)
            text = [field.name for field in own if holds_text(field.type)]
            options = {"read_dictionary": text, "buffer_size": BUFFER_BYTES, "pre_buffer": False}
            with pq.ParquetFile(path, **options) as file:
                for batch in file.iter_batches(BATCH_ROWS, columns=own.names, use_threads=False):
                    columns = [
                        as_type(batch[field.name], field.type)
                        if field.name in own.names
                        else pa.repeat(pa.scalar(keys[field.name], field.type), len(batch))
                        for field in self.schema
                    ]
                    yield pa.RecordBatch.from_arrays(columns, schema=self.schema)

    def __arrow_c_stream__(self, requested_schema: object = None) -> Any:
        import pyarrow as pa

        return pa.RecordBatchReader.from_batches(self.schema, self.batches()).__arrow_c_stream__()


def print_text() -> None:
    """For the command, which gives paths and takes the last line of the errors for the cause."""
    try:
        for piece in _tables.pieces_of(_tables.text_of(Files(sys.argv[1:]))):
            sys.stdout.buffer.write(piece)
    except (ImportError, OSError, _core.InputError) as error:
        sys.exit(str(error).splitlines()[0])

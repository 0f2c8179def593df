"""The stream behind `partial_fit`: a checkpoint, and the rows that have come since."""

from typing import Any

import numpy as np
from scipy import sparse

from . import _core, _tables
from ._samples import Floats
from ._settings import filled


def compressed(features: Any) -> Any:
    """Sparse rows as the library reads them: sorted, no column twice, and 32-bit indices."""
    if features.nnz >= 2**31:
        raise ValueError("a sparse matrix may have at most 2**31 - 1 entries; use partial_fit")
    if (
        features.nnz > 0
        and not 0 <= features.indices.min() <= features.indices.max() < features.shape[1]
    ):
        raise ValueError(f"the sparse matrix has a column outside 0 to {features.shape[1] - 1}")
    if not features.has_canonical_format:
        features = features.copy()
        features.sum_duplicates()
    indices, starts = (
        np.ascontiguousarray(part, np.int32) for part in (features.indices, features.indptr)
    )
    return sparse.csr_array((np.ascontiguousarray(features.data), indices, starts), features.shape)


def add_chunk(
    stream: dict[str, Any], features: Any, labels: Any, others: tuple[Floats, ...]
) -> None:
    """Copies it, since callers reuse their buffers. The first chunk decides dense or sparse."""
    if sparse.issparse(features):
        features = compressed(features)
    # Once in the stream, a row whose square overflows would end it for good.
    if (
        max(
            abs(float(part))
            for part in (
                features.min(),
                features.max(),
                *labels[[labels.argmin(), labels.argmax()]],
            )
        )
        > 1e150
    ):
        raise ValueError("the chunk has a number beyond 1e150")
    if stream.setdefault("sparse", sparse.issparse(features)):
        features = sparse.csr_array(features, dtype=float, copy=True)
        size = 12 * features.nnz
    else:
        dense = features.toarray() if sparse.issparse(features) else features
        features = np.array(dense, dtype=float, order="C")
        size = features.nbytes
    weights, *rest = (part.copy() for part in others)
    chunk = features, labels.copy(), weights if weights.size > 0 else np.ones(len(labels))
    # A stream without offsets and frequencies has the chunks of release 0.1.
    extras = rest if any(part.size > 0 for part in rest) else []
    stream.setdefault("chunks", []).append((*chunk, *extras))
    stream["bytes"] = stream.get("bytes", 0) + size + 8 * (2 + len(extras)) * len(labels) + 500


def add_table(stream: dict[str, Any], text: _core.TableText, read: dict[str, str]) -> None:
    """Keeps its text. Only the first has a header, or the reader would take a chunk that comes
    twice for a replay, and skip it."""
    chunk = b"".join(_tables.pieces_of(text))
    if "read" in stream:
        chunk = chunk[stream["header"] :]
    else:
        stream.update(read=read, header=header_size(chunk))
    stream.setdefault("chunks", []).append(chunk)
    stream["bytes"] = stream.get("bytes", 0) + len(chunk)


def header_size(text: bytes) -> int:
    """A name may have line ends within its quotes."""
    end = text.index(b"\n") + 1
    while text.count(b'"', 0, end) % 2 == 1:
        end = text.index(b"\n", end) + 1
    return end


def learn(
    stream: dict[str, Any],
    model: _core.LinearModel,
    options: _core.Options,
    threads: int,
    classes: int,
) -> _core.Fit:
    """A resumed run has the bits of an uninterrupted one, so it does not matter when this is."""
    options.save_seconds = 1e9  # Only the last checkpoint is of use.
    resume = stream.get("checkpoint", b"")
    run = model, options, threads
    if "read" in stream:
        text = _core.text_of_bytes(b"".join(stream["chunks"]))
        read = filled(_core.ReadOptions(), **stream["read"])
        source = _core.Source.of_table("the stream", lambda: text, read, False, classes, False)
        fit, checkpoint = _core.continue_with_source(*run, source, resume)
    else:
        parts, *columns = zip(*stream["chunks"], strict=True)
        features = compressed(sparse.vstack(parts, "csr")) if stream["sparse"] else np.vstack(parts)
        labels, *others = (np.hstack(column) for column in columns)
        others += [np.empty(0)] * (3 - len(others))
        fit, checkpoint = _core.fit_stream(*run, features, labels, tuple(others), classes, resume)
    # A choice of a penalty is only final once memory has been full.
    choosing = (model.choose_l2 or model.choose_l1) and not resume
    if fit.usable and not (choosing and stream["bytes"] < 2 * options.memory):
        stream.update(checkpoint=checkpoint, chunks=[], bytes=0)
    return fit

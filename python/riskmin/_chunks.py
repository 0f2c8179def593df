"""The stream behind `partial_fit`: a checkpoint, and the rows that have come since."""

from typing import Any

import numpy as np
from scipy import sparse

from . import _core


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


def add_chunk(stream: dict[str, Any], features: Any, labels: Any, weights: Any) -> None:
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
    weights = weights.copy() if weights.size > 0 else np.ones(len(labels))
    stream.setdefault("chunks", []).append((features, labels.copy(), weights))
    stream["bytes"] = stream.get("bytes", 0) + size + 16 * len(labels) + 500


def learn(
    stream: dict[str, Any],
    model: _core.LinearModel,
    options: _core.Options,
    threads: int,
    classes: int,
) -> _core.Fit:
    """A resumed run has the bits of an uninterrupted one, so it does not matter when this is."""
    parts, labels, weights = zip(*stream["chunks"], strict=True)
    features = compressed(sparse.vstack(parts, "csr")) if stream["sparse"] else np.vstack(parts)
    options.save_seconds = 1e9  # Only the last checkpoint is of use.
    rows = (features, np.hstack(labels), np.hstack(weights))
    resume = stream.get("checkpoint", b"")
    fit, checkpoint = _core.fit_stream(model, options, threads, *rows, classes, resume)
    # A choice of l2 is only final once memory has been full.
    choosing = model.choose_l2 and not resume
    if fit.usable and not (choosing and stream["bytes"] < 2 * options.memory):
        stream.update(checkpoint=checkpoint, chunks=[], bytes=0)
    return fit

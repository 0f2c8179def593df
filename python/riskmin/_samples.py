"""From the library's sample numbers to calls of a user's function."""

import bisect
import functools
import itertools
from collections.abc import Callable, Iterator, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Ids = NDArray[np.uint64]
Floats = NDArray[np.float64]


class Infeasible(Exception):
    """An objective raises this, or returns NaN, when a replication fails at this x."""


def engine(seed: int, number: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))


def block_of(samples: Any, copy: bool = True) -> Any:
    """A copy by default, since producers reuse their buffers."""
    if (isinstance(samples, tuple) and any(map(np.ndim, samples))) or hasattr(samples, "tocsr"):
        raise TypeError(
            "samples must be one dense array with a sample in each row, "
            "such as numpy.column_stack([X, y])"
        )
    return np.atleast_1d(np.array(samples) if copy else np.asarray(samples))


class Source:
    population: int | None = None
    one_shot = False

    def take(self, ids: Ids) -> Any:
        """The samples with these numbers, along the first axis."""
        raise NotImplementedError


@dataclass
class Drawn(Source):
    draw: Callable[[np.random.Generator], Any] | None  # Without one, the engine is the sample.
    seed: int

    def take(self, ids: Ids) -> Any:
        return map(self.sample, ids.tolist())

    def sample(self, number: int) -> Any:
        rng = engine(self.seed, number)
        return rng if self.draw is None else self.draw(rng)


def gathered(ids: Ids, places: Any, block: Callable[[int], tuple[int, Any]]) -> Any:
    """`block(place)` is a block's first sample number and its samples."""
    cuts = [0, *(np.flatnonzero(np.diff(places)) + 1).tolist(), len(ids)]
    parts = []
    for begin, end in itertools.pairwise(cuts):
        first, samples = block(int(places[begin]))
        parts.append(samples[(ids[begin:end] - first).astype(np.intp)])
    return np.concatenate(parts)


class DrawnInBlocks(Source):
    """Blocks have fixed bounds, so a sample is the same in whatever batch it is asked for."""

    SIZE = 256

    def __init__(self, draw: Callable[[np.random.Generator, int], Any], seed: int) -> None:
        @functools.lru_cache(maxsize=16)
        def block(place: int) -> tuple[int, Any]:
            samples = block_of(draw(engine(seed, place), self.SIZE))
            if samples.shape[:1] != (self.SIZE,):
                raise ValueError(f"samples(rng, {self.SIZE}) returned the shape {samples.shape}")
            return place * self.SIZE, samples

        self.block = block

    def take(self, ids: Ids) -> Any:
        return gathered(ids, ids // self.SIZE, self.block)


class Finite(Source):
    def __init__(self, samples: Any) -> None:
        self.samples = block_of(samples, copy=False)
        self.population = len(self.samples)

    def take(self, ids: Ids) -> Any:
        return self.samples[ids.astype(np.intp)]


class Stream(Source):
    """Holds the arrays that the library may still ask about."""

    one_shot = True
    SMALL = 1 << 16  # Bytes. Smaller arrays are joined, so that single rows cost no more.

    def __init__(self, arrays: Iterator[Any]) -> None:
        self.arrays = arrays
        self.firsts: list[int] = []
        self.blocks: list[Any] = []
        self.begin = self.end = 0
        self.shape: tuple[int, ...] | None = None
        self.sample_bytes = 0

    def read(self) -> bool:
        try:
            block = block_of(next(self.arrays))
        except StopIteration:
            return False
        if len(block) == 0:
            return True
        if self.shape is None:
            self.shape, self.sample_bytes = block.shape[1:], max(1, block[:1].nbytes)
        if block.shape[1:] != self.shape:
            raise ValueError(
                f"sample {self.end} has the shape {block.shape[1:]}, and those before {self.shape}"
            )
        if self.blocks and self.blocks[-1].nbytes + block.nbytes < self.SMALL:
            self.blocks[-1] = np.concatenate([self.blocks[-1], block])
        else:
            self.firsts.append(self.end)
            self.blocks.append(block)
        self.end += len(block)
        return True

    def extent(self, memory: int) -> tuple[int, int]:
        """Where the samples so far end, and where memory would."""
        return self.end, self.begin + max(4, memory // max(1, self.sample_bytes))

    def release(self, begin: int) -> None:
        self.begin = max(self.begin, begin)
        gone = max(0, bisect.bisect_right(self.firsts, begin) - 1)
        del self.firsts[:gone], self.blocks[:gone]

    def take(self, ids: Ids) -> Any:
        places = [bisect.bisect_right(self.firsts, number) - 1 for number in ids.tolist()]
        return gathered(ids, places, lambda place: (self.firsts[place], self.blocks[place]))


def source_of(samples: Any, vectorized: bool, seed: int) -> Source:
    if isinstance(samples, Source):
        return samples
    if samples is None and vectorized:
        raise ValueError("vectorized=True needs samples, such as lambda rng, n: rng.normal(size=n)")
    if samples is None:
        return Drawn(None, seed)
    if callable(samples):
        return DrawnInBlocks(samples, seed) if vectorized else Drawn(samples, seed)
    return Finite(samples) if isinstance(samples, Sized) else Stream(iter(samples))

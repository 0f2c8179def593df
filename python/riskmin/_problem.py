"""What the library calls: a simulator with its samples, and whoever runs it."""

import contextlib
import itertools
from collections.abc import Callable, Generator
from dataclasses import dataclass, field

import numpy as np

from ._progress import Progress
from ._samples import Drawn, Floats, Ids, Source
from ._simulator import Simulator
from ._workers import Task, Workers


@dataclass
class Problem:
    simulator: Simulator
    source: Source
    vectorized: bool
    workers: Workers | None = None
    progress: Progress | None = None
    nonlinear: list[tuple[Callable[[Floats], float], float, float]] = field(default_factory=list)
    # The responses of all calls of `evaluate` that had outputs.
    responses: list[Floats] = field(default_factory=list)

    @property
    def jac(self) -> bool:
        return self.simulator.jac

    @property
    def has_workers(self) -> bool:
        return self.workers is not None

    def task(self) -> Task:
        """Workers draw their own samples where they can."""
        return Task(self.simulator, self.source if isinstance(self.source, Drawn) else None)

    def evaluate(self, x: Floats, ids: Ids) -> tuple[Floats, Floats]:
        """A value for each sample and, if there are any, their gradients back to back."""
        rows = self.simulator.blank(len(ids), len(x))
        for part, found in self.rows(np.broadcast_to(x, (len(ids), len(x))), ids, rows):
            if self.workers:
                rows[part] = found
        if self.simulator.outputs:
            self.responses.append(rows[:, :, 0])
        return rows[:, 0, 0].copy(), rows[:, 0, 1:].flatten()

    def evaluate_each(self, points: Floats, ids: Ids, take: Callable[[int, Floats], bool]) -> bool:
        """Hands over each call's row as soon as it is there. False if `take` asked to stop."""
        points = points.reshape(len(ids), -1)
        rows = self.rows(points, ids, self.simulator.blank(*points.shape))
        with contextlib.closing(rows):
            return all(
                take(k, row.ravel())
                for part, found in rows
                for k, row in enumerate(found, part.start)
            )

    def rows(
        self, points: Floats, ids: Ids, blank: Floats
    ) -> Generator[tuple[slice, Floats], None, None]:
        """Parts of the table with their places, in the order in which they are finished."""
        parts = (
            self.on_workers(self.workers, points, ids)
            if self.workers
            else self.here(points, ids, blank)
        )
        with contextlib.closing(parts):
            for part, rows in parts:
                if self.progress:
                    self.progress.add(len(rows))
                yield part, rows

    def here(
        self, points: Floats, ids: Ids, rows: Floats
    ) -> Generator[tuple[slice, Floats], None, None]:
        if not self.vectorized:
            for k, sample in enumerate(self.source.take(ids)):
                self.simulator.call(points[k].copy(), sample, rows[k : k + 1])
                yield slice(k, k + 1), rows[k : k + 1]
            return
        changes = np.flatnonzero((points[1:] != points[:-1]).any(axis=1)) + 1
        for begin, end in itertools.pairwise([0, *changes.tolist(), len(ids)]):
            block = self.source.take(ids[begin:end])
            self.simulator.call(points[begin].copy(), block, rows[begin:end])
            yield slice(begin, end), rows[begin:end]

    def on_workers(
        self, workers: Workers, points: Floats, ids: Ids
    ) -> Generator[tuple[slice, Floats], None, None]:
        samples = ids.tolist() if isinstance(self.source, Drawn) else self.source.take(ids)
        results = workers.run(self.task(), list(zip(points.tolist(), samples, strict=True)))
        with contextlib.closing(results):
            for k, row in results:
                failed = np.full_like(self.simulator.blank(1, points.shape[1]), np.nan)
                yield slice(k, k + 1), failed if row is None else row

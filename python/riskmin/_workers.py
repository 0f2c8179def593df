"""Calls of a simulator in other processes, or through a user's map or executor."""

import collections
import concurrent.futures
import contextlib
import ctypes
import multiprocessing
import numbers
import os
import pickle
import signal
import time
import traceback
import warnings
from collections.abc import Generator
from dataclasses import dataclass, field
from multiprocessing.connection import Connection, wait
from typing import Any

import numpy as np

from ._samples import Drawn, Floats
from ._simulator import Simulator

Job = tuple[list[float], Any]  # A point, and a sample or its number.
# Each job's place and its row, in the order of finishing. The row is None if the worker died.
Results = Generator[tuple[int, Floats | None], None, None]

# What Dask and Ray raise for a task that kills its workers.
DEATHS = ("KilledWorker", "WorkerCrashedError")
# A process is sent calls for about this many seconds at a time.
PARCEL_SECONDS = 0.005
PR_SET_PDEATHSIG = 1


class WorkerTraceback(Exception):
    """Shows where in a worker an exception came from."""


@dataclass
class Raised:
    """An exception on its way back. It travels as bytes, as some cannot be unpickled."""

    pickled: bytes | None
    summary: str
    text: str

    @classmethod
    def of(cls, error: BaseException) -> "Raised":
        pickled = None
        with contextlib.suppress(Exception):
            pickled = pickle.dumps(error)
        return cls(pickled, f"{type(error).__name__}: {error}", traceback.format_exc())

    def throw(self) -> None:
        error: BaseException = RuntimeError(self.summary)
        with contextlib.suppress(Exception):
            error = pickle.loads(self.pickled or b"")
        raise error from WorkerTraceback("\n" + self.text)


@dataclass
class Task:
    simulator: Simulator
    source: Drawn | None  # If set, jobs hold the numbers of its samples.

    def __call__(self, job: Job) -> Floats | Raised:
        x, sample = job
        row = self.simulator.blank(1, len(x))
        try:
            self.simulator.call(
                np.array(x), self.source.sample(sample) if self.source else sample, row
            )
        except Exception as error:
            return Raised.of(error)
        return row


class Workers:
    deaths = 0

    def run(self, task: Task, jobs: list[Job]) -> Results:
        raise NotImplementedError

    def close(self) -> None:
        """Ends what it has started itself."""

    def row_of(self, result: Any) -> Floats | None:
        """`result` may be a future."""
        try:
            result = result.result() if hasattr(result, "result") else result
        except Exception as error:
            if type(error).__name__ not in DEATHS:
                raise
            self.deaths += 1
            return None
        if isinstance(result, Raised):
            result.throw()
        return np.asarray(result)


@dataclass
class Mapped(Workers):
    map: Any

    def run(self, task: Task, jobs: list[Job]) -> Results:
        for k, result in zip(range(len(jobs)), self.map(task, jobs), strict=True):
            yield k, self.row_of(result)


@dataclass
class Executed(Workers):
    executor: Any

    def run(self, task: Task, jobs: list[Job]) -> Results:
        places = {self.executor.submit(task, job): k for k, job in enumerate(jobs)}
        try:
            for future in concurrent.futures.as_completed(places):
                yield places[future], self.row_of(future)
        finally:
            for future in places:
                future.cancel()


def serve(task: Task, pipe: Connection, others: list[Connection]) -> None:
    for other in others:
        other.close()
    # Ctrl-C is the parent's to handle, and a parent that is killed leaves no workers behind.
    signal.signal(signal.SIGINT, lambda *_: None)  # Programs would inherit SIG_IGN.
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    # All workers would otherwise draw the same numbers from NumPy's global generator.
    np.random.seed()
    with contextlib.suppress(EOFError, OSError):
        while True:
            for job in pipe.recv():
                start = time.perf_counter()
                result = task(job)
                pipe.send((result, time.perf_counter() - start))


@dataclass
class Child:
    process: Any
    pipe: Connection
    places: collections.deque[int] = field(default_factory=collections.deque)  # Of its jobs.


class Processes(Workers):
    """Forked, so that they start at once and need nothing pickled but samples and results."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.children: dict[Any, Child] = {}
        self.call_seconds = PARCEL_SECONDS

    def start(self, task: Task) -> None:
        ours, theirs = multiprocessing.Pipe()
        context = multiprocessing.get_context("fork")
        process = context.Process(target=serve, args=(task, theirs, [ours, *self.children]))
        with warnings.catch_warnings():
            # It warns of any other thread, such as the idle ones of NumPy's BLAS.
            warnings.simplefilter("ignore", DeprecationWarning)
            process.start()
        theirs.close()
        self.children[ours] = Child(process, ours)

    def end(self, child: Child) -> None:
        del self.children[child.pipe]
        child.pipe.close()
        if child.places:
            child.process.kill()
        child.process.join(1)
        child.process.kill()
        child.process.join()

    def close(self) -> None:
        for pipe in self.children:  # So that they all wind down at once.
            pipe.close()
        for child in list(self.children.values()):
            self.end(child)

    def hand_out(self, task: Task, jobs: list[Job], waiting: collections.deque[int]) -> None:
        while len(self.children) < self.count:
            self.start(task)
        most = min(PARCEL_SECONDS / self.call_seconds, len(waiting) / self.count)
        for child in list(self.children.values()):
            if not waiting or child.places:
                continue
            child.places.extend(
                waiting.popleft() for _ in range(min(len(waiting), max(1, int(most))))
            )
            try:
                child.pipe.send([jobs[k] for k in child.places])
            except OSError:  # It has died while it was idle.
                waiting.extend(child.places)
                self.end(child)

    def run(self, task: Task, jobs: list[Job]) -> Results:
        waiting = collections.deque(range(len(jobs)))
        try:
            while waiting or any(child.places for child in self.children.values()):
                self.hand_out(task, jobs, waiting)
                busy = [pipe for pipe, child in self.children.items() if child.places]
                for pipe in wait(busy) if busy else ():
                    child = self.children[pipe]
                    place = child.places.popleft()
                    try:
                        result, seconds = child.pipe.recv()
                    except (EOFError, OSError):
                        self.deaths += 1
                        waiting.extend(child.places)
                        self.end(child)
                        yield place, None
                    else:
                        self.call_seconds += (seconds - self.call_seconds) / 2
                        yield place, self.row_of(result)
        except BaseException:
            self.close()
            raise


def workers_of(given: Any) -> Workers | None:
    if given is None or isinstance(given, numbers.Integral):
        count = len(os.sched_getaffinity(0)) if given == -1 else 1 if given is None else int(given)
        if count < 1:
            raise ValueError(f"workers must be at least 1, or -1 for all cores, not {given}")
        return Processes(count) if count > 1 or given == -1 else None
    if hasattr(given, "get_executor"):  # Dask's client, which would otherwise reuse results.
        return Executed(given.get_executor(pure=False))
    if isinstance(given, concurrent.futures.Executor):
        return Executed(given)
    if callable(mapping := getattr(given, "imap", getattr(given, "map", given))):
        return Mapped(mapping)
    raise TypeError(f"workers must be a whole number, a map or an executor, not {given!r}")

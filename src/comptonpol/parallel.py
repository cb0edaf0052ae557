"""Random work in chunks on threads, with the same numbers at any thread count."""

import os
import threading
import zlib
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from comptonpol import progress
from comptonpol.errors import InputError

_worker = threading.local()
Task = TypeVar("Task")
Part = TypeVar("Part")


def thread_count() -> int:
    """COMPTONPOL_THREADS, or else the cores that this process may use."""
    if setting := os.environ.get("COMPTONPOL_THREADS"):
        if not setting.isdecimal() or int(setting) < 1:
            raise InputError(f"COMPTONPOL_THREADS is {setting!r}. Set it to 1 or more, or unset it.")
        return int(setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def random_stream(seed: int, purpose: str, index: int = 0) -> np.random.Generator:
    """A generator that is independent of those for any other seed, purpose or index."""
    if seed < 0:
        raise InputError(f"The seed is {seed}. Give a whole number, 0 or more.")
    sequence = np.random.SeedSequence(seed, spawn_key=(zlib.crc32(purpose.encode()), index))
    return np.random.Generator(np.random.SFC64(sequence))


def map_tasks(
    work: Callable[[Task, np.random.Generator], Part],
    tasks: Sequence[Task],
    *,
    seed: int,
    purpose: str,
    label: str = "",
) -> Iterator[Part]:
    """Yield `work(task, generator)` for each task, in order. Only a few parts are in hand at once."""
    if len(tasks) == 1 or getattr(_worker, "is_busy", False):
        # One task needs no pool, and a task's own tasks find the cores taken.
        yield from (work(task, random_stream(seed, purpose, index)) for index, task in enumerate(tasks))
        return
    threads = thread_count()
    pending: deque[Future[Part]] = deque()
    with (
        progress.step(label or purpose, len(tasks)) as advance,
        ThreadPoolExecutor(threads, initializer=setattr, initargs=(_worker, "is_busy", True)) as pool,
    ):
        for index, task in enumerate(tasks):
            pending.append(pool.submit(work, task, random_stream(seed, purpose, index)))
            while len(pending) > (0 if index == len(tasks) - 1 else 2 * threads):
                yield pending.popleft().result()
                advance(1)


def chunk_sizes(total: int, chunk: int) -> list[int]:
    return [min(chunk, total - first) for first in range(0, total, chunk)]

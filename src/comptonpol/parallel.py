"""Random work in chunks on threads, with the same numbers at any thread count."""

import os
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from comptonpol import progress
from comptonpol.errors import InputError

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


def map_chunks(
    work: Callable[[int, np.random.Generator], Part], total: int, *, chunk: int, seed: int, purpose: str
) -> Iterator[Part]:
    """Yield `work(size, generator)` in order, for chunks whose sizes add up to `total`.

    Only a few chunks are in hand at once, so memory does not grow with `total`.
    """
    threads = thread_count()
    pending: deque[tuple[int, Future[Part]]] = deque()
    with progress.step(purpose, total) as advance, ThreadPoolExecutor(threads) as pool:
        for index, first in enumerate(range(0, total, chunk)):
            size = min(chunk, total - first)
            pending.append((size, pool.submit(work, size, random_stream(seed, purpose, index))))
            is_last = first + size == total
            while len(pending) > (0 if is_last else 2 * threads):
                done, future = pending.popleft()
                yield future.result()
                advance(done)

"""Work in chunks, on threads or on a cluster, with the same numbers however it is spread."""

import math
import os
import threading
import zlib
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from comptonpol.errors import InputError
from comptonpol.runtime import progress
from comptonpol.runtime.arrays import Array, long_empty

Task = TypeVar("Task")
Part = TypeVar("Part")
# Small enough that a block's arrays stay in the processor's cache.
BLOCK_EVENTS = 1 << 15


class Pool(Protocol):
    """Threads or a cluster, which run one function on many arguments."""

    def submit(self, argument: Any) -> Any:
        """Start the function on one argument, and return a future."""

    def result(self, future: Any) -> Any: ...

    def capacity(self) -> int:
        """How many arguments the pool can work on at once."""


PoolMaker = Callable[[Callable[[Any], Any]], AbstractContextManager[Pool]]
remote_pool: ContextVar[PoolMaker | None] = ContextVar("remote pool", default=None)
_worker = threading.local()


def thread_count() -> int:
    """COMPTONPOL_THREADS, or else the cores that this process may use."""
    if setting := os.environ.get("COMPTONPOL_THREADS"):
        if not setting.isdecimal() or int(setting) < 1:
            raise InputError(f"COMPTONPOL_THREADS is {setting!r}. Set it to 1 or more, or unset it.")
        return int(setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def check_seed(seed: int) -> None:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"The seed is {seed}. Give a whole number, 0 or more.")


def random_stream(seed: int, purpose: str, index: int = 0) -> np.random.Generator:
    """A generator that is independent of those for any other seed, purpose or index."""
    check_seed(seed)
    sequence = np.random.SeedSequence(seed, spawn_key=(zlib.crc32(purpose.encode()), index))
    return np.random.Generator(np.random.SFC64(sequence))


@dataclass(frozen=True)
class _Threads:
    work: Callable[[Any], Any]
    executor: ThreadPoolExecutor
    capacity: Callable[[], int] = thread_count

    def submit(self, argument: Any) -> Future[Any]:
        return self.executor.submit(self.work, argument)

    def result(self, future: Future[Any]) -> Any:
        return future.result()


@contextmanager
def _threads(work: Callable[[Any], Any]) -> Iterator[Pool]:
    executor = ThreadPoolExecutor(thread_count(), initializer=setattr, initargs=(_worker, "is_busy", True))
    try:
        yield _Threads(work, executor)
    finally:
        executor.shutdown(cancel_futures=True)


def _runs_here(tasks: int) -> bool:
    """Whether to do without a pool: there is one task, or this is itself a task and the cores are taken."""
    return tasks <= 1 or getattr(_worker, "is_busy", False)


def _in_order(pool: AbstractContextManager[Pool], arguments: Iterable[Any]) -> Iterator[Any]:
    """The pool's results in the order of the arguments. Only a few are in hand at once."""
    pending: deque[Any] = deque()
    with pool as opened:
        for argument in arguments:
            pending.append(opened.submit(argument))
            while len(pending) > 3 * opened.capacity():
                yield opened.result(pending.popleft())
        while pending:
            yield opened.result(pending.popleft())


@dataclass(frozen=True)
class _Seeded(Generic[Task, Part]):
    work: Callable[[Task, np.random.Generator], Part]
    seed: int
    purpose: str

    def __call__(self, numbered: tuple[int, Task]) -> Part:
        return self.work(numbered[1], random_stream(self.seed, self.purpose, numbered[0]))


def map_tasks(
    work: Callable[[Task, np.random.Generator], Part],
    tasks: Sequence[Task],
    *,
    seed: int,
    purpose: str,
    label: str = "",
    first: int = 0,
    may_travel: bool = False,
    is_serial: bool = False,
) -> Generator[Part, None, None]:
    """Yield `work(task, generator)` for each task from `first` on, in order.

    Work that `may_travel` goes to the cluster if there is one, and so must pickle. Tasks that take much
    memory can be made `is_serial`.
    """
    seeded, numbered = _Seeded(work, seed, purpose), list(enumerate(tasks))[first:]
    remote = remote_pool.get() if may_travel else None
    if remote is None and (is_serial or _runs_here(len(numbered))):
        yield from map(seeded, numbered)
        return
    with progress.step(label or purpose, len(numbered)) as advance:
        for part in _in_order((remote or _threads)(seeded), numbered):
            yield part
            advance(1)


def over_blocks(work: Callable[[slice], Part], count: int, *, length: float = 1) -> list[Part]:
    """The results of `work` on each block of `count` events. The blocks do not depend on the threads.

    `length` is a factor on the blocks' size. With short ones light work would mostly wait for the
    interpreter, and with long ones heavy work takes much memory.
    """
    size = math.ceil(BLOCK_EVENTS * length)
    blocks = [slice(start, start + size) for start in range(0, max(count, 1), size)]
    if _runs_here(len(blocks) // 2):
        return list(map(work, blocks))
    shares = np.array_split(np.array(blocks), thread_count())
    done = _in_order(_threads(lambda share: list(map(work, share))), shares)
    return [part for parts in done for part in parts]


def joined_blocks(work: Callable[[slice], Array], rows: int, count: int, dtype: type) -> Array:
    """The results of `work` on each block, joined into one array of shape (rows, count)."""
    whole = long_empty((rows, count), dtype)

    def fill(block: slice) -> None:
        whole[:, block] = work(block)

    over_blocks(fill, count)
    return whole


def chunk_sizes(total: int, chunk: int) -> list[int]:
    return [min(chunk, total - first) for first in range(0, total, chunk)]

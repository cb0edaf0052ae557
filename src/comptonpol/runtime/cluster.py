"""Sending chunks of work to a dask.distributed scheduler."""

import logging
import operator
import pickle
import pkgutil
import platform
import time
import traceback
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any

from comptonpol.arguments import require_kind
from comptonpol.errors import InputError
from comptonpol.runtime.code_hash import package_hash
from comptonpol.runtime.parallel import Pool, remote_pool

_CONNECT_SECONDS = 10
_RECOUNT_SECONDS = 2
_OTHER_VERSION = (
    "another version of comptonpol, NumPy or xraylib, and would give other numbers. Install the same on all "
    "machines, and restart the workers."
)
_log = logging.getLogger(__name__)


@contextmanager
def on_cluster(scheduler: Any) -> Iterator[None]:
    """Within `with on_cluster(...)`, simulations and trials run on a dask.distributed cluster.

    The numbers are those of a local run.

    Args:
        scheduler: Its address, such as "tcp://HOST:8786"; a dask Client; or a cluster, such as a
            SLURMCluster. With None the work stays on this machine's threads.
    """
    if scheduler is None:
        yield
        return
    # A client has a scheduler with an address, and a cluster the address itself.
    address = getattr(scheduler, "scheduler_address", None) or getattr(
        getattr(scheduler, "scheduler", None), "address", scheduler
    )
    require_kind("scheduler", address, str, hint="A dask Client or cluster will do too.")
    try:
        import distributed
    except ImportError:
        raise InputError("A cluster needs dask. In the clone, run: pip install '.[cluster]'") from None
    try:
        security = getattr(scheduler, "security", None) or distributed.Security()
        if (
            address.startswith(("tls://", "wss://"))
            and not security.get_connection_args("client")["ssl_context"]
        ):
            raise InputError(
                f"{address} is encrypted, and dask has no certificates. Set "
                "DASK_DISTRIBUTED__COMM__TLS__CA_FILE, DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT and "
                "DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY to their files."
            )
    except OSError as error:
        raise InputError(f"dask cannot read its certificates ({error}). Check their files.") from None
    try:
        client = distributed.Client(
            address, timeout=_CONNECT_SECONDS, set_as_default=False, security=security
        )
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(
            f"No scheduler answers at {address!r} ({error}). Start one with `dask scheduler`, and give the "
            "address that it prints, such as tcp://HOST:8786."
        ) from None
    # The client would log a traceback for each fault that is raised here anyway.
    client_log = logging.getLogger("distributed.client")
    client_log.addFilter(_has_no_traceback)
    token = remote_pool.set(partial(_remote, client, address))
    try:
        if not client.nthreads():
            _log.info("The scheduler at %s has no workers yet. Waiting for them.", address)
        yield
    finally:
        remote_pool.reset(token)
        client.close()
        client_log.removeFilter(_has_no_traceback)


def _has_no_traceback(record: logging.LogRecord) -> bool:
    return not record.exc_info


def _call(work: bytes, argument: bytes, code: str) -> Any:
    """Do one task on a worker. Nothing is unpickled until the worker's code is known to be the caller's."""
    try:
        if package_hash() != code:
            raise InputError(f"It has {_OTHER_VERSION}")
        return _loaded(work)(pickle.loads(argument))
    except InputError as error:
        cause = str(error)
    except OSError as error:
        cause = f"{error}. Check that machine's disk and its folder for temporary files."
    except MemoryError as error:
        cause = f"Memory ran out. {error} Give the worker more, or fewer threads."
    except ImportError as error:
        cause = f"It lacks a package ({error}). Install it there."
    raise InputError(f"On the worker at {platform.node()}: {cause}")


@lru_cache(maxsize=2)
def _loaded(work: bytes) -> Callable[[Any], Any]:
    return pickle.loads(work)


class _Remote:
    """A pool on a dask cluster. Its tasks are only bytes and built-in functions, which any worker loads."""

    def __init__(self, client: Any, work: Callable[[Any], Any]) -> None:
        # Unlike pickle, it can send a user's function from a script or a notebook.
        import cloudpickle

        self.client = client
        self.threads, self.counted = 1, -float("inf")
        # As a task, unlike scattered data, the work is made again if the worker that holds it dies.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            self.work = client.submit(bytes, cloudpickle.dumps(work), pure=False)

    def submit(self, argument: Any) -> Any:
        key, function = f"comptonpol-{uuid.uuid4().hex}", (pkgutil.resolve_name, f"{__name__}:_call")
        task = (operator.call, function, self.work, pickle.dumps(argument), package_hash())
        return self.client.get({key: task}, key, sync=False)

    def result(self, future: Any) -> Any:
        try:
            return future.result()
        except (ImportError, AttributeError) as error:
            # With no frame of `_call`, the worker could not even find that function.
            if any(frame.f_code.co_name == "_call" for frame, _ in traceback.walk_tb(error.__traceback__)):
                raise
            raise InputError(
                f"A worker cannot load comptonpol ({error}). It has none, or {_OTHER_VERSION}"
            ) from None

    def capacity(self) -> int:
        if time.monotonic() - self.counted > _RECOUNT_SECONDS:
            self.threads, self.counted = max(sum(self.client.nthreads().values()), 1), time.monotonic()
        return self.threads


@contextmanager
def _remote(client: Any, address: str, work: Callable[[Any], Any]) -> Iterator[Pool]:
    from distributed import KilledWorker
    from distributed.client import ClosedClientError

    try:
        yield _Remote(client, work)
    except KilledWorker:
        raise InputError(
            f"Several workers of {address} died on one chunk. Their logs say why. If memory ran out, give "
            "them more, and run this again."
        ) from None
    except (CancelledError, ClosedClientError, OSError):
        raise InputError(f"The scheduler at {address} is lost. Start it, and run this again.") from None

"""Simulated reference events, kept on disk under a hash of all that made them."""

import logging
import os
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from platformdirs import user_cache_path

from comptonpol.data.events import Events
from comptonpol.errors import InputError
from comptonpol.io import streams
from comptonpol.io.events.reading import Reader
from comptonpol.io.events.writing import write_event_chunks
from comptonpol.simulation.instrument import Instrument
from comptonpol.simulation.run import Illumination, reference

_USUAL_GB = 10
_CACHED_HEADER, _HEADER_BYTES = re.compile(rb"CREATOR = 'comptonpol .*PROVENAN= '\{\} *'"), 2880
_log = logging.getLogger(__name__)


def cache_folder() -> Path:
    return Path(os.environ.get("COMPTONPOL_CACHE") or user_cache_path("comptonpol"))


def checkpoint_folder() -> Path:
    return cache_folder() / "unfinished"


def reference_run(instrument: Instrument, illumination: Illumination, seed: int, purpose: str) -> Events:
    run = reference(instrument, illumination, seed, purpose)
    path = cache_folder() / f"{run.fingerprint}.fits"
    name, most_bytes = f"{purpose} of {instrument.name}", _most_bytes()
    if path.exists():
        try:
            # A cached run is no input of the user's, and stays out of the provenance.
            with streams.recorded():
                # Photons that were split from one proxy can give like events, which are no repeats.
                events = replace(Events.concatenate(Reader().chunks(path)), name=name)
            with suppress(OSError):
                path.touch()
            return events
        except InputError as error:
            _log.info("Simulating again, since the cached run is unusable. %s", error)
    events = replace(run.events(checkpoint_folder()), name=name)
    try:
        write_event_chunks([events], path, {})
    except InputError as error:
        _log.info("The simulation is not cached. %s Set COMPTONPOL_CACHE to a writable folder.", error)
    _prune(path, most_bytes)
    return events


def _most_bytes() -> float:
    text = os.environ.get("COMPTONPOL_CACHE_GB") or _USUAL_GB
    with suppress(ValueError):
        if (gigabytes := float(text)) >= 0:
            return 1e9 * gigabytes
    raise InputError(f"COMPTONPOL_CACHE_GB is {text!r}. Set it to a number of gigabytes, 0 or more.")


def _prune(newest: Path, most_bytes: float) -> None:
    """Drop the runs that were used longest ago. Another process may be doing the same."""
    runs = []
    for path in newest.parent.glob("[0-9a-f]" * 32 + ".fits*"):
        with suppress(OSError):
            if _is_cached_run(path):
                runs.append((path == newest, (status := path.stat()).st_mtime_ns, status.st_size, path))
    held = 0
    for _, _, size, path in sorted(runs, reverse=True):
        if (held := held + size) > most_bytes:
            with suppress(OSError):
                path.unlink()


def _is_cached_run(path: Path) -> bool:
    """Whether a file has our header and no provenance. The folder may hold the user's files too."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(_CACHED_HEADER.search(file.read(_HEADER_BYTES)))

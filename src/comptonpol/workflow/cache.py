"""Simulated reference events, kept on disk under a hash of all that made them."""

import logging
import os
from dataclasses import replace
from pathlib import Path

from platformdirs import user_cache_path

from comptonpol.data.events import Events
from comptonpol.errors import InputError
from comptonpol.io.events.reading import Reader
from comptonpol.io.events.writing import write_event_chunks
from comptonpol.simulation.instrument import Instrument
from comptonpol.simulation.run import Illumination, Run

_log = logging.getLogger(__name__)


def cache_folder() -> Path:
    return Path(os.environ.get("COMPTONPOL_CACHE") or user_cache_path("comptonpol"))


def checkpoint_folder() -> Path:
    return cache_folder() / "unfinished"


def reference_run(instrument: Instrument, illumination: Illumination, seed: int, purpose: str) -> Events:
    run = Run(instrument, [illumination], seed, purpose)
    path = cache_folder() / f"{run.fingerprint}.fits"
    name = f"{purpose} of {instrument.name}"
    if path.exists():
        try:
            # A cached run is no input of the user's, and stays out of the provenance.
            return replace(Reader().read(path), name=name, files=())
        except InputError as error:
            _log.info("Simulating again, since the cached run is unusable. %s", error)
    events = replace(run.events(checkpoint_folder()), name=name)
    try:
        write_event_chunks([events], path, {})
    except InputError as error:
        _log.info("The simulation is not cached. %s Set COMPTONPOL_CACHE to a writable folder.", error)
    return events

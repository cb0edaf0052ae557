"""Sending photons to Geant4's worker processes."""

import atexit
import os
import pickle
import re
import subprocess
import sys
import tempfile
import threading
from contextlib import ExitStack, suppress

import numpy as np

from comptonpol.errors import InputError
from comptonpol.runtime.arrays import Array
from comptonpol.simulation.detector.tracks import wafer_materials
from comptonpol.simulation.engines.geant4.datasets import DataSets, find_data_sets
from comptonpol.simulation.engines.geant4.plan import Part, Plan
from comptonpol.simulation.geometry.compiled import compile_geometry
from comptonpol.simulation.instrument import WORLD, Instrument

_EXCEPTION = re.compile(r"G4Exception-START -+ \w+ -+\n(.*?)\*\*\* Fatal", re.DOTALL)
_LOG_BYTES = 1 << 14
_lock = threading.Lock()
_idle: list["_Worker"] = []


def plan_of(instrument: Instrument, follows_electrons: bool) -> Plan:
    parts = []
    for volume in instrument.volumes:
        turn, origin = np.eye(3), np.zeros(3)
        if volume.mother != WORLD:
            turn, origin = (
                instrument.volumes[volume.mother].rotation,
                instrument.volumes[volume.mother].position,
            )
        parts.append(
            Part(
                volume.shape.recipe,
                volume.material.density,
                volume.material.elements,
                volume.mother,
                turn.T @ volume.rotation,
                turn.T @ (volume.position - origin),
                volume.detector is not None,
            )
        )
    centre, radius = instrument.bounding_sphere
    reach = max(np.abs(compile_geometry(instrument).bounds).max() + 1, np.abs(centre).max() + 2 * radius)
    return Plan(parts, float(reach), follows_electrons, bool(wafer_materials(instrument)))


class _Worker:
    def __init__(self, instrument: Instrument, data: DataSets) -> None:
        self.job, self.instrument = (instrument.fingerprint, data), instrument
        self._files = ExitStack()
        self._log = self._files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        reading, writing = os.pipe()
        self._answers = self._files.enter_context(os.fdopen(reading, "rb"))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "comptonpol.simulation.engines.geant4.worker", str(writing)],
            stdin=subprocess.PIPE,
            stdout=self._log,
            stderr=self._log,
            pass_fds=[writing],
            env=os.environ | data.variables | {"OPENBLAS_NUM_THREADS": "1"},
        )
        os.close(writing)
        self._unsent = [plan_of(instrument, data.has_electrons)]

    def deposits(self, photons: Array, seed: int) -> Array:
        assert self._process.stdin is not None
        try:
            for message in (*self._unsent, (photons, seed)):
                pickle.dump(message, self._process.stdin)
            self._process.stdin.flush()
            self._unsent = []
            return pickle.load(self._answers)
        except (BrokenPipeError, EOFError, pickle.UnpicklingError):
            raise InputError(self._last_words()) from None

    def _last_words(self) -> str:
        status = self._process.wait()
        self._log.seek(max(self._log.seek(0, os.SEEK_END) - _LOG_BYTES, 0))
        log = self._log.read().decode(errors="replace")
        said = _EXCEPTION.findall(log)[-1:] or ["\n".join(log.strip().splitlines()[-3:])]
        text = re.sub(
            r"volume (\d+)",
            lambda match: self.instrument.volumes[int(match[1]) % len(self.instrument.volumes)].name,
            " ".join(said[0].split()),
        )
        how = f"signal {-status}" if status < 0 else f"exit status {status}"
        return (
            f"Geant4 crashed on {self.instrument.name} ({how}): {text or 'it gave no reason'} "
            f"Check that {self.job[1].variables['G4LEDATA']} is a whole G4EMLOW of version 8.5 or later, "
            "that memory did not run out, and that `comptonpol info` finds no overlaps. "
            "The built-in engine "
            "needs no Geant4."
        )

    def stop(self) -> None:
        self._process.kill()
        # Leaving the process's context closes its pipe and waits for it.
        with suppress(BrokenPipeError), self._files, self._process:
            pass


def geant4_deposits(instrument: Instrument, photons: Array, rng: np.random.Generator) -> Array:
    """Geant4's deposits, as rows of position, energy, volume and photon. Each thread gets its own worker."""
    data = find_data_sets()
    with _lock:
        worker = _idle.pop() if _idle else None
    if worker is not None and worker.job != (instrument.fingerprint, data):
        worker.stop()
        worker = None
    worker = worker or _Worker(instrument, data)
    try:
        deposits = worker.deposits(photons, int(rng.integers(1, 2**31)))
    except BaseException:
        worker.stop()
        raise
    with _lock:
        _idle.append(worker)
    return deposits


@atexit.register
def stop_workers() -> None:
    with _lock:
        while _idle:
            _idle.pop().stop()

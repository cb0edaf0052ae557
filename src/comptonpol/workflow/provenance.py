"""What made an output: the versions, the options and the files read."""

import json
import platform
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np

from comptonpol.analysis.results.outcome import Invocation
from comptonpol.analysis.samples.selection import Selection
from comptonpol.data.origins import InputFile
from comptonpol.physics.spectra import Spectrum
from comptonpol.simulation.instrument import Instrument
from comptonpol.version import __version__

_invocation: ContextVar[Invocation | None] = ContextVar("invocation", default=None)
invocation = _invocation.get


@contextmanager
def invoked_as(command_line: Invocation) -> Iterator[None]:
    """A context in which outputs record the command line in place of the arguments of each call."""
    token = _invocation.set(command_line)
    try:
        yield
    finally:
        _invocation.reset(token)


def provenance(arguments: Mapping[str, Any], files: Iterable[InputFile]) -> dict[str, Any]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "iminuit", "astropy")}
    options = command_line.options if (command_line := invocation()) else arguments
    given = {name: value for name, value in options.items() if value is not None}
    plain = json.loads(json.dumps(given, default=_described))
    return {
        "versions": {"comptonpol": __version__, "python": platform.python_version(), **libraries},
        "seed": plain.get("seed", 0),
        "options": plain,
        "inputs": {file.name: file.digest() for file in dict.fromkeys(files)},
    }


def _described(value: object) -> object:
    if isinstance(value, Selection):
        return {name: cut for name, cut in asdict(value).items() if cut is not None}
    if isinstance(value, Instrument | Spectrum):
        return value.name
    return value.tolist() if type(value) is np.ndarray or isinstance(value, np.generic) else str(value)

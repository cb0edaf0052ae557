"""Instruments by name or by file, in either language."""

import re
from importlib.resources import files
from pathlib import Path

from comptonpol.errors import InputError
from comptonpol.io import streams
from comptonpol.io.instruments.geomega.model import read_geomega
from comptonpol.io.instruments.toml import read_toml_instrument
from comptonpol.simulation.instrument import Instrument

_BUILT_IN_FOLDER = Path(str(files("comptonpol.simulation") / "data"))
BUILT_IN = {path.stem: path for path in sorted(_BUILT_IN_FOLDER.glob("*.toml"))}
_TOML_LINE = re.compile(r"^[ \t]*(\[+\s*(volumes|materials|detectors)\b|description\s*=)", re.MULTILINE)
_GEOMEGA_LINE = re.compile(r"^[ \t]*(SurroundingSphere|Include|Volume|Material)[ \t]+[^\s=,;]", re.MULTILINE)


def instrument_language(text: str) -> str | None:
    return "toml" if _TOML_LINE.search(text) else "geomega" if _GEOMEGA_LINE.search(text) else None


def is_geomega(name: str) -> bool:
    if name in BUILT_IN or not Path(name).is_file():
        return False
    language = instrument_language(streams.read_text(Path(name)))
    return language == "geomega" or (language is None and name.endswith((".setup", ".geo")))


def load_instrument(name: str) -> Instrument:
    """A built-in instrument, or that of a TOML or Geomega file."""
    if name not in BUILT_IN and not Path(name).is_file():
        raise InputError(f"The instrument {name!r} is no file, and none of {', '.join(BUILT_IN)}.")
    return (
        read_geomega(Path(name)) if is_geomega(name) else read_toml_instrument(BUILT_IN.get(name, Path(name)))
    )

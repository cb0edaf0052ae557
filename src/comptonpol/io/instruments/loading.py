"""Instruments by name or by file, in either language."""

import re
from dataclasses import replace
from importlib.resources import files
from os import PathLike, fspath
from pathlib import Path

from comptonpol.arguments import require_kind
from comptonpol.errors import InputError
from comptonpol.io import streams
from comptonpol.io.file_kinds import kind_of
from comptonpol.io.instruments.geomega.model import read_geomega
from comptonpol.io.instruments.toml import read_toml_instrument
from comptonpol.simulation.instrument import Instrument

_BUILT_IN_FOLDER = Path(str(files("comptonpol.simulation") / "data"))
BUILT_IN = {path.stem: path for path in sorted(_BUILT_IN_FOLDER.glob("*.toml"))}
_JUDGED_BYTES = 1 << 22
_TOML_LINE = re.compile(r"^[ \t]*(\[+\s*(volumes|materials|detectors)\b|description\s*=)", re.MULTILINE)
_GEOMEGA_LINE = re.compile(r"^[ \t]*(SurroundingSphere|Include|Volume|Material)[ \t]+[^\s=,;]", re.MULTILINE)


def instrument_language(text: str) -> str | None:
    return "toml" if _TOML_LINE.search(text) else "geomega" if _GEOMEGA_LINE.search(text) else None


def is_geomega(name: str) -> bool:
    if name in BUILT_IN or not Path(name).is_file():
        return False
    language = instrument_language(streams.decode(streams.head(Path(name), _JUDGED_BYTES)))
    return language == "geomega" or (language is None and name.endswith((".setup", ".geo")))


def read_instrument(name: str | PathLike[str]) -> Instrument:
    """An instrument, to simulate or to describe.

    Args:
        name: "cosi-balloon", "germanium-array", "scatterer-absorber", "silicon-tracker", a TOML file, or the
            main file of a Geomega mass model.
    """
    require_kind("name", name, str, PathLike)
    name = fspath(name)
    if name not in BUILT_IN and not Path(name).is_file():
        raise InputError(f"The instrument {name!r} is no file, and none of {', '.join(BUILT_IN)}.")
    with streams.recorded() as read:
        path = BUILT_IN.get(name, Path(name))
        if (kind := kind_of(path)) != "text":
            raise InputError(
                f"{path} is no instrument, but a {kind} file. Give a TOML file or a Geomega model."
            )
        instrument = read_geomega(path) if is_geomega(name) else read_toml_instrument(path)
    return replace(instrument, files=tuple(read))

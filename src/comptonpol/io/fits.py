"""comptonpol's own FITS files of events and of responses. docs/formats.md gives the layout."""

import json
import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import IO, Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyUserWarning

from comptonpol.analysis.response import Response
from comptonpol.arrays import Array
from comptonpol.errors import InputError
from comptonpol.events import COLUMN_UNITS, Events
from comptonpol.frames.conventions import working_convention
from comptonpol.frames.source import Source
from comptonpol.hits import Hits
from comptonpol.io.streams import is_gzip, opened
from comptonpol.physics.kinematics import usable
from comptonpol.version import __version__

FORMAT_VERSION = 1
EVENTS, RESPONSE = "comptonpol events", "comptonpol response"
_CHUNK_ROWS = 1 << 20


@contextmanager
def opened_fits(path: Path) -> Iterator[fits.HDUList]:
    """Whatever goes wrong with the file's structure while it is open becomes an InputError."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings(
                "error", "File may have been truncated|Error validating", AstropyUserWarning
            )
            with (
                opened(path) as content,
                fits.open(BytesIO(content.read()) if is_gzip(path) else content) as hdus,
            ):
                hdus.readall()
                _check_version(path, hdus[0].header)
                yield hdus
    except InputError:
        raise
    except (AstropyUserWarning, fits.VerifyError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path} is a damaged or incomplete FITS file ({error}). Make it again.") from None


def _check_version(path: Path, header: fits.Header) -> None:
    if header.get("CONTENT") in (EVENTS, RESPONSE) and header["FORMATV"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {header['FORMATV']}, and this comptonpol reads up to "
            f"{FORMAT_VERSION}. "
            "Upgrade comptonpol."
        )


def write_events(events: Events, file: IO[bytes], provenance: dict[str, Any]) -> None:
    fits.HDUList([_primary(EVENTS, provenance), *_tables(events, "EVENTS")]).writeto(file, checksum=True)


def write_response(response: Response, file: IO[bytes], provenance: dict[str, Any]) -> None:
    if response.unpolarized is None:
        raise InputError("An ideal response has nothing to store. Use --ideal where it is needed.")
    hdus = [_primary(RESPONSE, provenance)]
    hdus[0].header["ZENITH"] = response.source.zenith_deg, "[deg] of the source, from +z"
    hdus[0].header["AZIMUTH"] = response.source.azimuth_deg, "[deg] of the source, from +x towards +y"
    hdus[0].header["POLCONV"] = working_convention(response.source), "convention of ETA and POLANGLE"
    hdus[0].header["NPOL"] = len(response.polarized), "number of fully polarized runs"
    hdus[0].header["WARNINGS"] = json.dumps(response.warnings)
    runs = zip((response.unpolarized, *response.polarized), (None, *response.polarized_angles), strict=True)
    for index, (run, angle) in enumerate(runs):
        seen = response.scatters[index]
        tables = _tables(run, _run_name(index), ETA=seen.eta, ARM=seen.arm)
        if angle is not None:
            tables[0].header["POLANGLE"] = math.degrees(angle), "[deg] angle of the electric vector"
        hdus += tables
    fits.HDUList(hdus).writeto(file, checksum=True)


def read_events(hdus: fits.HDUList, name: str = "EVENTS") -> Iterator[Events]:
    table = hdus[name].data
    sites = hdus[f"{name}_SITES"].data if "SITE_COUNT" in table.names else None
    skipped, first_site = json.loads(hdus[name].header["SKIPPED"]), 0
    for first in range(0, max(len(table), 1), _CHUNK_ROWS):
        rows = slice(first, first + _CHUNK_ROWS)
        columns: dict[str, Any] = {
            key: _native(table[key.upper()][rows]) for key in COLUMN_UNITS if key.upper() in table.names
        }
        hits = None
        if sites is not None:
            count = _native(table["SITE_COUNT"][rows])
            # A site that is missing would hand every later event another's hits.
            if table["SITE_COUNT"].sum() != len(sites):
                raise ValueError(f"{name}_SITES does not match {name}; remove SITE_COUNT after editing rows")
            own = slice(first_site, first_site := first_site + int(count.sum()))
            hits = Hits(count, _native(sites["POSITION"][own]), _native(sites["ENERGY"][own]))
        yield usable(Events(**columns, sites=hits, skipped=skipped if first == 0 else {}))


def read_response(hdus: fits.HDUList) -> Response:
    header = hdus[0].header
    names = [_run_name(index) for index in range(header["NPOL"] + 1)]
    unpolarized, *polarized = (
        replace(
            Events.concatenate(list(read_events(hdus, name))), name=json.loads(hdus[name].header["ORIGIN"])
        )
        for name in names
    )
    angles = (hdus[name].header.get("POLANGLE") for name in names[1:])
    return Response(
        Source.local(header["ZENITH"], header["AZIMUTH"]),
        unpolarized,
        tuple(polarized),
        tuple(None if angle is None else math.radians(angle) for angle in angles),
        tuple(json.loads(header["WARNINGS"])),
    )


def _run_name(index: int) -> str:
    return f"POLARIZED{index}" if index else "UNPOLARIZED"


def _native(column: Array) -> Array:
    return np.array(column, column.dtype.newbyteorder("="))


def _primary(content: str, provenance: dict[str, Any]) -> fits.PrimaryHDU:
    primary = fits.PrimaryHDU()
    primary.header["CONTENT"] = content
    primary.header["FORMATV"] = FORMAT_VERSION, "version of this layout"
    primary.header["CREATOR"] = f"comptonpol {__version__}"
    primary.header["LONGSTRN"] = "OGIP 1.0", "long strings use CONTINUE"
    primary.header["PROVENAN"] = json.dumps(provenance)
    return primary


def _tables(events: Events, name: str, **angles: Array) -> list[fits.BinTableHDU]:
    columns = {key.upper(): (values, COLUMN_UNITS[key]) for key, values in events.columns.items()}
    columns |= {key: (values, "rad") for key, values in angles.items()}
    if events.sites is not None:
        columns["SITE_COUNT"] = events.sites.count, None
    tables = [_table(name, columns)]
    tables[0].header["SKIPPED"] = json.dumps(events.skipped)
    tables[0].header["ORIGIN"] = json.dumps(events.name)
    if events.sites is not None:
        sites = {"POSITION": (events.sites.position, "cm"), "ENERGY": (events.sites.energy, "keV")}
        tables.append(_table(f"{name}_SITES", sites))
    return tables


def _table(name: str, columns: Mapping[str, tuple[Array, str | None]]) -> fits.BinTableHDU:
    codes = {"f8": "D", "f4": "E", "i8": "K", "i4": "J", "i2": "I"}
    return fits.BinTableHDU.from_columns(
        [
            fits.Column(
                key, f"{math.prod(values.shape[1:])}{codes[values.dtype.str[1:]]}", unit, array=values
            )
            for key, (values, unit) in columns.items()
        ],
        name=name,
    )

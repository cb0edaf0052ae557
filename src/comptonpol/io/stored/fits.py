"""comptonpol's own FITS files of events and of responses. docs/formats.md gives the layout."""

import json
import math
import shutil
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from astropy.io import fits

from comptonpol.analysis.samples.response import Response
from comptonpol.data.clock import Clock
from comptonpol.data.events import COLUMN_UNITS, Events, joined_good_time
from comptonpol.data.hits import Hits
from comptonpol.data.kinematics import usable
from comptonpol.data.layout import Layout
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.frames.conventions import working_convention
from comptonpol.frames.source import Source
from comptonpol.io.clocks import clock_of
from comptonpol.io.good_times import good_time_in
from comptonpol.io.tables.fits import header_in_fits, in_fits, keywords, opened_fits
from comptonpol.physics.spectra import Spectrum
from comptonpol.runtime.arrays import Array
from comptonpol.version import __version__

FORMAT_VERSION = 2
EVENTS, RESPONSE = "comptonpol events", "comptonpol response"
_LAYOUT, _SPECTRUM = "DETECTORS", "SPECTRUM"
_BLOCK_BYTES = 2880
_LONG_STRINGS = "OGIP 1.0", "long strings use CONTINUE"
_CHUNK_ROWS = 1 << 18


def _check_version(path: Path, header: fits.Header) -> None:
    if header["FORMATV"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {header['FORMATV']}, and this comptonpol reads up to "
            f"{FORMAT_VERSION}. Upgrade comptonpol."
        )


@contextmanager
def opened_own(path: Path) -> Iterator[fits.HDUList]:
    with opened_fits(path) as hdus:
        _check_version(path, hdus[0].header)
        yield hdus


def _as_card(value: object) -> str:
    """JSON without apostrophes, at some of which astropy would end the string."""
    return json.dumps(value).replace("'", r"\u0027")


def _from_card(hdu: fits.PrimaryHDU | fits.BinTableHDU, key: str, default: str | None = None) -> Any:
    values = keywords(hdu.header)
    return json.loads(values[key] if default is None else values.get(key, default))


def write_events(chunks: Iterable[Events], file: IO[bytes], provenance: dict[str, Any]) -> None:
    file.write(_primary(EVENTS, provenance).tostring().encode())
    _write_tables(file, "EVENTS", chunks)


def write_response(response: Response, file: IO[bytes], provenance: dict[str, Any]) -> None:
    if response.unpolarized is None:
        raise InputError("An ideal response has nothing to store. Use `response='ideal'` where it is needed.")
    header = _primary(RESPONSE, provenance)
    header["FRAME"] = response.source.frame, "of the source; on the sky, events are Galactic"
    header["ZENITH"] = response.source.zenith_deg, "[deg] of the source, from +z"
    header["AZIMUTH"] = response.source.azimuth_deg, "[deg] of the source, from +x towards +y"
    if response.source.distance:
        header["DISTANCE"] = response.source.distance, "[cm] of a near source, from the origin"
    header["POLCONV"] = working_convention(response.source), "convention of ETA and POLANGLE"
    header["NPOL"] = len(response.polarized), "number of polarized runs"
    header["POLFRAC"] = response.polarized_fraction, "polarization of their beam"
    if response.polarized_fraction_error is not None:
        header["POLFERR"] = response.polarized_fraction_error, "its error; absent if POLFRAC is assumed"
    header["NOPPOSIT"] = len(response.opposite), "number of those that follow, at right angles"
    header["WARNINGS"] = _as_card(response.warnings)
    header["ENERWARN"] = _as_card(response.energy_warnings)
    if response.fluence is not None:
        header["FLUENCE"] = response.fluence, "[cm-2] photons of the unpolarized run"
    file.write(header.tostring().encode())
    for index, (run, angle) in enumerate(zip(response.runs, (None, *response.polarized_angles), strict=True)):
        seen = response.scatters[index]
        cards = {} if angle is None else {"POLANGLE": (math.degrees(angle), "[deg] of the electric vector")}
        _write_tables(file, _run_name(index), [run], cards, ETA=seen.eta, ARM=seen.arm)
    if response.stated_layout is not None:
        _write_layout(file, response.stated_layout)
    if (spectrum := response.spectrum) is not None:
        with _GrowingTable(_SPECTRUM) as table:
            table.append({"ENERGY": (spectrum.energy, "keV"), "SHARE_BELOW": (spectrum.cumulative, None)})
            table.write(file, {"ORIGIN": _as_card(spectrum.name)})


def _read_spectrum(hdus: fits.HDUList) -> Spectrum | None:
    if _SPECTRUM not in hdus:
        return None
    table = hdus[_SPECTRUM]
    columns = (_native(table.data[key]) for key in ("ENERGY", "SHARE_BELOW"))
    return Spectrum(_from_card(table, "ORIGIN"), next(columns), next(columns))


def _write_layout(file: IO[bytes], layout: Layout) -> None:
    with _GrowingTable(_LAYOUT) as table:
        table.append(
            {
                "NAME": (np.array([json.dumps(name).encode() for name in layout.names]), None),
                "CENTRE": (layout.centres, "cm"),
                "ROTATION": (layout.rotations.reshape(-1, 9), None),
                "HALF_SIZE": (layout.half_sizes, "cm"),
                "CHANNELS": (layout.channels, None),
                "STRIPS": (layout.has_strips.astype(np.int16), None),
            }
        )
        table.write(file, {})


def _read_layout(hdus: fits.HDUList) -> Layout | None:
    if _LAYOUT not in hdus:
        return None
    table = hdus[_LAYOUT].data
    centres, rotations, half_sizes, channels, strips = (
        _native(table[key]) for key in ("CENTRE", "ROTATION", "HALF_SIZE", "CHANNELS", "STRIPS")
    )
    names = tuple(map(json.loads, table["NAME"]))
    return Layout(names, centres, rotations.reshape(-1, 3, 3), half_sizes, channels, strips > 0)


def read_events(hdus: fits.HDUList, name: str = "EVENTS") -> Iterator[Events]:
    table = hdus[name].data
    sites = hdus[f"{name}_SITES"].data if "SITE_COUNT" in table.names else None
    skipped, first_site = _from_card(hdus[name], "SKIPPED"), 0
    header = header_in_fits(f"The table {name}", hdus, name)
    about: dict[str, Any] = {
        "clock": (clock := clock_of(header)),
        "notes": tuple(_from_card(hdus[name], "NOTES", "[]")),
        "true_fraction": hdus[name].header.get("TRUEFRAC"),
        "good_time": _stored_good_time(hdus, name, clock),
    }
    for first in range(0, max(len(table), 1), _CHUNK_ROWS):
        rows = slice(first, first + _CHUNK_ROWS)
        columns: dict[str, Any] = {
            key: _native(table[key.upper()][rows]) for key in COLUMN_UNITS if key.upper() in table.names
        }
        if "time" in columns and header.time_zero:
            columns["time"] += header.time_zero
        hits = None
        if sites is not None:
            count = _native(table["SITE_COUNT"][rows])
            own = slice(first_site, first_site := first_site + int(count.sum()))
            # A site that is missing would hand every later event another's hits.
            if first_site > len(sites) or (rows.stop >= len(table) and first_site < len(sites)):
                raise ValueError(f"{name}_SITES does not match {name}; remove SITE_COUNT after editing rows")
            hits = Hits(count, _native(sites["POSITION"][own]), _native(sites["ENERGY"][own]))
        yield usable(Events(**columns, sites=hits, skipped=skipped if first == 0 else {}, **about))


def _stored_good_time(hdus: fits.HDUList, name: str, clock: Clock | None) -> Steps | None:
    if (table := _good_time_name(name)) not in hdus:
        return None
    # An observation that lies wholly in bad time has a table with no rows.
    return (
        good_time_in(in_fits(f"The table {table}", [hdus[0], hdus[table]]), clock=clock)
        if len(hdus[table].data)
        else Steps.over([])
    )


def _good_time_name(name: str) -> str:
    return "GTI" if name == "EVENTS" else f"{name}_GTI"


def _energy_warnings(primary: fits.PrimaryHDU) -> tuple[str, ...]:
    if "ENERWARN" in primary.header:
        return tuple(_from_card(primary, "ENERWARN"))
    # Every file without that keyword has them in these words.
    words = "% of the simulated events come from photons"
    return tuple(warning for warning in _from_card(primary, "WARNINGS") if words in warning)


def read_response(hdus: fits.HDUList) -> Response:
    header = hdus[0].header
    stated = header["NPOL"]
    names = [_run_name(index) for index in range(1 + stated + header.get("NOPPOSIT", 0))]
    unpolarized, *polarized = (
        replace(Events.concatenate(read_events(hdus, name)), name=_from_card(hdus[name], "ORIGIN"))
        for name in names
    )
    angles = (hdus[name].header.get("POLANGLE") for name in names[1:])
    return Response(
        Source(header["ZENITH"], header["AZIMUTH"], header.get("FRAME", "local"), header.get("DISTANCE")),
        unpolarized,
        tuple(polarized[:stated]),
        tuple(None if angle is None else math.radians(angle) for angle in angles),
        tuple(_from_card(hdus[0], "WARNINGS")),
        header.get("FLUENCE"),
        energy_warnings=_energy_warnings(hdus[0]),
        stated_layout=_read_layout(hdus),
        spectrum=_read_spectrum(hdus),
        polarized_fraction=(fraction := header.get("POLFRAC", 1.0)),
        polarized_fraction_error=header.get("POLFERR", 0.0 if fraction < 1 else None),
        opposite=tuple(polarized[stated:]),
    )


def _run_name(index: int) -> str:
    return f"POLARIZED{index}" if index else "UNPOLARIZED"


def _native(column: Array) -> Array:
    return np.array(column, column.dtype.newbyteorder("="))


def _primary(content: str, provenance: dict[str, Any]) -> fits.Header:
    header = fits.PrimaryHDU().header
    header["EXTEND"] = True
    header["CONTENT"] = content
    header["FORMATV"] = FORMAT_VERSION, "version of this layout"
    header["CREATOR"] = f"comptonpol {__version__}"
    header["LONGSTRN"] = _LONG_STRINGS
    header["PROVENAN"] = _as_card(provenance)
    return header


def _write_tables(
    file: IO[bytes],
    name: str,
    chunks: Iterable[Events],
    cards: Mapping[str, Any] | None = None,
    **angles: Array,
) -> None:
    skipped, good_times = Counter[str](), dict[Steps | None, None]()
    about: dict[str, Any] = {}
    clock: dict[str, Any] = {}
    # The rows wait beside the output, since the folder for temporary files is often small.
    folder = Path(file.name).parent
    with _GrowingTable(name, folder) as table, _GrowingTable(f"{name}_SITES", folder) as sites:
        for events in chunks:
            skipped.update(events.skipped)
            about = {"ORIGIN": _as_card(events.name), "NOTES": _as_card(events.notes)}
            if events.true_fraction is not None:
                about["TRUEFRAC"] = events.true_fraction, "simulated polarization of a source alone"
            good_times[events.good_time] = None
            clock = events.clock.keywords if events.clock else clock
            columns = {key.upper(): (values, COLUMN_UNITS[key]) for key, values in events.columns.items()}
            columns |= {key: (values, "rad") for key, values in angles.items()}
            if events.sites is not None:
                columns["SITE_COUNT"] = events.sites.count, None
                sites.append(
                    {"POSITION": (events.sites.position, "cm"), "ENERGY": (events.sites.energy, "keV")}
                )
            table.append(columns)
        table.write(file, {"SKIPPED": _as_card(+skipped), **about, **clock, **(cards or {})})
        sites.write(file, {})
    if good_times and (good := joined_good_time(good_times)) is not None:
        with _GrowingTable(_good_time_name(name)) as table:
            rows = np.flatnonzero(good.values)
            ends = {"START": (good.edges[rows], "s"), "STOP": (good.edges[rows + 1], "s")}
            table.append({**ends, "LIVE": (good.values[rows], None)})
            table.write(file, {"ONTIME": good.support.total, "LIVETIME": good.total, **clock})


class _GrowingTable(ExitStack):
    """A binary table whose rows wait on disk, since astropy writes only tables that are whole in memory."""

    def __init__(self, name: str, folder: Path | None = None) -> None:
        super().__init__()
        self.name, self.rows = name, 0
        self.header: fits.Header | None = None
        self.data = self.enter_context(tempfile.TemporaryFile(dir=folder))  # noqa: SIM115

    def append(self, columns: Mapping[str, tuple[Array, str | None]]) -> None:
        layout = [
            (key, values.dtype.newbyteorder(">"), values.shape[1:]) for key, (values, _) in columns.items()
        ]
        records = np.empty(len(next(iter(columns.values()))[0]), layout)
        for key, (values, _) in columns.items():
            records[key] = values
        if self.header is None:
            self.header = fits.BinTableHDU(np.zeros(0, layout), name=self.name).header
            self.header.update({f"TUNIT{n}": unit for n, (_, unit) in enumerate(columns.values(), 1) if unit})
        self.data.write(records.data)
        self.rows += len(records)

    def write(self, file: IO[bytes], cards: Mapping[str, Any]) -> None:
        if self.header is not None:
            self.header.update({"NAXIS2": self.rows, "LONGSTRN": _LONG_STRINGS, **cards})
            file.write(self.header.tostring().encode())
            self.data.seek(0)
            shutil.copyfileobj(self.data, file)
            file.write(bytes(-self.data.tell() % _BLOCK_BYTES))

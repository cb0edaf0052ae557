"""Reading and writing events and responses."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from comptonpol.analysis.azimuths.response import BinnedResponse
from comptonpol.analysis.samples.response import Response
from comptonpol.arguments import FilePath, listed, require_kind
from comptonpol.data.background import Background
from comptonpol.data.events import READ_FIRST, Events
from comptonpol.data.steps import Steps
from comptonpol.data.stream import EventStream
from comptonpol.errors import InputError
from comptonpol.io import streams
from comptonpol.io.events.columns import parse_mapping
from comptonpol.io.events.formats import file_format
from comptonpol.io.events.intervals import read_intervals
from comptonpol.io.events.reading import EventInput, Reader
from comptonpol.io.events.writing import write_event_chunks
from comptonpol.io.output import new_file
from comptonpol.workflow.objects import (
    InstrumentLike,
    SpectrumLike,
    as_instrument,
    as_orientation,
    as_path,
    as_spectrum,
    as_whole_spectrum,
    is_text,
)
from comptonpol.workflow.provenance import provenance
from comptonpol.workflow.references import for_spectrum

Columns = Mapping[str, str] | Sequence[str] | str | None
EventsLike = Events | FilePath | Sequence[FilePath]
ResponseLike = Response | BinnedResponse | FilePath
"""A response, the file of a stored one, or where a function says so "ideal"."""
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class EventFiles:
    """Files, tables or Events that are still to be read. Several such can share one reader."""

    inputs: Sequence[EventInput]
    reader: Reader

    def __post_init__(self) -> None:
        if not self.inputs:
            raise InputError("Name at least one file of events.")
        named: set[Path] = set()
        for path in (Path(one) for one in self.inputs if is_text(one)):
            if (resolved := path.resolve()) in named:
                raise InputError(f"{path} is named twice. Give each file once.")
            named.add(resolved)


def reader_for(columns: Columns, detector_effects: InstrumentLike | None, seed: int) -> Reader:
    require_kind("columns", columns, Mapping, Sequence, optional=True)
    effects = None if detector_effects is None else as_instrument(detector_effects, "detector_effects")
    return Reader(parse_mapping(columns) if isinstance(columns, str) else columns, effects, seed)


def stream_reader(reader: Reader) -> Callable[[Events | FilePath], EventStream]:
    """A function that reads a sample of the background, of any size."""

    def read(background: Events | FilePath) -> EventStream:
        if not is_text(background):
            require_kind("background", background, Background, Events, hint=READ_FIRST)
        return read_intervals([background], reader, None, Steps.over([])).on

    return read


def read_events(
    *inputs: EventInput | Sequence[EventInput],
    columns: Columns = None,
    detector_effects: InstrumentLike | None = None,
    orientation: FilePath | None = None,
    seed: int = 0,
) -> Events:
    """The usable Compton events of files or tables. `Events.skipped` counts the other records.

    An event that stands twice is kept once. Times come onto the clock of the first input that states one.

    Args:
        inputs: Files in any known format, astropy tables, data frames or mappings of arrays. Hits are
            reconstructed. "FILE:TABLE" names one of several tables in a file.
        columns: A table's names for our columns, as {"x1": "posX", "e1": "dE[MeV]"}; or, for a file with no
            header, all names in order. The key "ignore" names the columns that do not matter.
        detector_effects: An Instrument, its name or its file. Hits are then true deposits in it.
        orientation: A file of the attitude against time. Its live times become the events' good time.
        seed: The seed of the detector effects' noise.
    """
    if not (each := [one for given in inputs for one in listed(given)]):
        raise InputError("Name at least one file of events.")
    reader = reader_for(columns, detector_effects, seed)
    events = reader.read(*each)
    reader.require_all_used()
    with streams.recorded() as files:
        attitude = as_orientation(orientation)
    if attitude is None:
        return events
    attitude = attitude.on_clock(events.clock)
    for warning in attitude.warnings:
        _log.warning(warning)
    good, live = events.good_time, attitude.live
    if live is not None:
        good = live if good is None else good.combined(live, np.minimum)
    return replace(attitude.applied_to(events), files=(*events.files, *files), good_time=good)


def as_event_input(name: str, events: EventsLike) -> EventsLike:
    """An argument that must be Events or files."""
    if not all(map(is_text, listed(events))):
        require_kind(name, events, Events, hint=READ_FIRST)
    return events


def as_events(name: str, events: EventsLike) -> Events:
    return events if isinstance(events, Events) else read_events(*listed(as_event_input(name, events)))


def write_events(events: Events, path: FilePath) -> None:
    """Write events to a file. An earlier one is kept as NAME.~N~.

    Args:
        events: The events to write.
        path: The file, whose name ends in .fits, .tra or .csv, with or without .gz. Only FITS holds every
            column.
    """
    require_kind("events", events, Events, hint=READ_FIRST)
    inputs = [file.path for file in events.files]
    write_event_chunks([events], as_path("path", path), provenance({}, events.files), inputs)


def read_response(path: FilePath, *, spectrum: SpectrumLike | None = None, seed: int = 0) -> Any:
    """A Response that was stored; or that of a polarimeter that gives azimuths in bins.

    Args:
        path: A FITS file from `write_response` or from `comptonpol response`, or polpy's .prsp.
        spectrum: A Spectrum, its text or a file, in place of the spectrum that was simulated. The events are
            thinned to it. A .prsp needs one.
        seed: The seed of the thinning.
    """
    from comptonpol.io.stored import fits

    path = as_path("path", path)
    if (form := file_format(path)) == "prsp":
        from comptonpol.io.polpy_response import read_prsp

        with streams.recorded() as files:
            binned, spectrum = read_prsp(path), None if spectrum is None else as_whole_spectrum(spectrum)
        return replace(binned, spectrum=spectrum, files=tuple(files))
    if form != "response":
        raise InputError(
            f"{path} is not a comptonpol response. If it holds simulated events, give it as `unpolarized` "
            "to make one."
        )
    with streams.recorded() as files, fits.opened_own(path) as hdus:
        response = fits.read_response(hdus)
        spectrum = None if spectrum is None else as_spectrum(spectrum)
    response = replace(response, files=tuple(files))
    return response if spectrum is None else for_spectrum(response, spectrum, seed)


def as_response(response: ResponseLike | None) -> Response:
    if isinstance(response := as_any_response(response), BinnedResponse):
        raise InputError(f"{response.name} is for azimuths in bins. Give it to `analyse` with its .pevt.")
    return response


def as_any_response(response: ResponseLike | None) -> Response | BinnedResponse:
    if response == "ideal":
        raise InputError("An ideal response needs its source here. Give Response.ideal(source).")
    if is_text(response):
        return read_response(response)
    if not isinstance(response, BinnedResponse):
        require_kind("response", response, Response, hint="The file of a stored one will do too.")
    assert response is not None
    return response


def write_response(response: Response, path: FilePath) -> None:
    """Store a response, for reuse. An earlier file is kept as NAME.~N~.

    Args:
        response: Any Response but an ideal one.
        path: The FITS file to write.
    """
    from comptonpol.io.stored import fits

    require_kind("response", response, Response)
    origin = provenance({}, response.files)
    with new_file(as_path("path", path), [one.path for one in response.files]) as file:
        fits.write_response(response, file, origin)

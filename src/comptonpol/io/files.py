"""Reading any supported file, told apart by content, and writing by the name's ending."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import IO, Any

import numpy as np

from comptonpol.analysis.response import Response
from comptonpol.errors import InputError
from comptonpol.events import Events, describe_skipped
from comptonpol.hits import Hits
from comptonpol.io import streams
from comptonpol.io.cosipy import read_cosipy
from comptonpol.io.output import new_file
from comptonpol.io.text_tables import write_event_table, write_hit_table
from comptonpol.io.tra import megalib_type, read_tra, write_tra

FilePath = str | PathLike[str]
_TOML_LINE = re.compile(rb"^\s*(\[+\s*(volumes|materials|detectors)\b|description\s*=)", re.MULTILINE)
NO_TIME = "no time"
_READABLE = "comptonpol reads MEGAlib .tra, cosipy's unbinned HDF5 and FITS, and its own FITS."


def file_format(path: Path) -> str:
    """One of tra, hdf5, cosipy fits, fits, response and instrument."""
    start = streams.head(path)
    if start.startswith(b"\x89HDF\r\n\x1a\n"):
        return "hdf5"
    if start.startswith(b"SIMPLE  ="):
        cards = start[:2880]
        return (
            "response"
            if b"'comptonpol response" in cards
            else "fits"
            if b"'comptonpol events" in cards
            else "cosipy fits"
        )
    text = b"".join(streams.as_utf8(iter([start])))
    if not text.strip():
        raise InputError(f"{path} is empty. Check that the program that wrote it ran to its end.")
    if _TOML_LINE.search(text):
        return "instrument"
    declared = megalib_type(text)
    if declared in ("sim", "evta"):
        raise InputError(f"{path} holds MEGAlib hits ({declared}). Reconstruct them to .tra with revan.")
    if declared != "tra":
        raise InputError(f"{path} is no event or response file. {_READABLE}")
    return declared


def _chunks(path: Path) -> Iterator[Events]:
    form = file_format(path)
    if form in ("response", "instrument"):
        raise InputError(f"{path} is no list of events. Pass it with --{form}.")
    if form == "tra":
        yield from read_tra(path)
    elif form == "hdf5":
        import h5py

        with streams.opened(path) as content:
            try:
                with h5py.File(content, "r") as file:
                    yield from read_cosipy(
                        path, file, [key for key in file if isinstance(file[key], h5py.Dataset)]
                    )
            except (OSError, RuntimeError, KeyError) as error:
                raise InputError(
                    f"{path} is a damaged or incomplete HDF5 file ({error}). Copy it again."
                ) from None
    else:
        from comptonpol.io import fits

        with fits.opened_fits(path) as hdus:
            if form == "fits":
                yield from fits.read_events(hdus)
            else:
                table = hdus[1].data if len(hdus) > 1 else None
                yield from read_cosipy(path, table, getattr(table, "names", []))


def usable_chunks(path: Path) -> Iterator[Events]:
    """The file's events, a piece at a time. Having none is an error."""
    count, skipped = 0, Counter[str]()
    for chunk in _chunks(path):
        count += len(chunk)
        skipped.update(chunk.skipped)
        yield replace(chunk, name=str(path))
    if count == 0:
        raise InputError(
            f"{path} has no usable Compton events ({describe_skipped(+skipped) or 'no records'}). "
            "Check how it was made."
        )


def read_events(*paths: FilePath) -> Events:
    """The usable Compton events of one or more files; the rest are counted in `skipped`."""
    if not paths:
        raise InputError("Name at least one file of events.")
    return Events.concatenate(
        [_with_times(Events.concatenate(list(usable_chunks(Path(path))))) for path in paths]
    )


def _with_times(events: Events) -> Events:
    """Either every event of a file has a time, or the file has no such column."""
    if events.time is None or not np.isfinite(events.time).any():
        return replace(events, time=None)
    return events.without({NO_TIME: ~np.isfinite(events.time)})


def read_response(path: FilePath) -> Response:
    """A response that `write_response` or `comptonpol response` stored."""
    from comptonpol.io import fits

    if file_format(Path(path)) != "response":
        raise InputError(
            f"{path} is not a comptonpol response. If it holds simulated events, pass it with --unpolarized, "
            "or make a response from it with `comptonpol response`."
        )
    with fits.opened_fits(Path(path)) as hdus:
        return fits.read_response(hdus)


def write_events(events: Events, path: FilePath) -> None:
    """Write .fits, .tra or .csv, with .gz if the name says so. An earlier file is kept as NAME.~N~."""
    write_event_chunks([events], Path(path), {})


def write_event_chunks(chunks: Iterable[Events], path: Path, provenance: dict[str, Any]) -> None:
    from comptonpol.io import fits

    writers: dict[str, Callable[[Iterable[Events], IO[bytes]], None]] = {
        ".fits": partial(fits.write_events, provenance=provenance),
        ".tra": write_tra,
        ".csv": write_event_table,
    }
    write = writers[_ending(path, writers)]
    with new_file(path) as file:
        write(chunks, file)


def write_hit_chunks(chunks: Iterable[Hits], path: Path) -> None:
    _ending(path, [".csv"])
    with new_file(path) as file:
        write_hit_table(chunks, file)


def _ending(path: Path, allowed: Collection[str]) -> str:
    ending = Path(path.name.lower().removesuffix(".gz")).suffix
    if ending not in allowed:
        raise InputError(
            f"Cannot tell a format from {path}. End it in {' or '.join(allowed)}, with or without .gz."
        )
    return ending


def write_response(response: Response, path: FilePath, *, provenance: dict[str, Any] | None = None) -> None:
    """Write FITS. An earlier file is kept as NAME.~N~."""
    from comptonpol.io import fits

    with new_file(Path(path)) as file:
        fits.write_response(response, file, provenance or {})

"""Objects from arguments, which may also be their command-line text or the name of a file."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from comptonpol.analysis.methods import METHODS
from comptonpol.analysis.methods.method import BINNINGS
from comptonpol.analysis.reduction.settings import Settings
from comptonpol.analysis.samples.selection import Selection
from comptonpol.arguments import (
    FilePath,
    Number,
    Numbers,
    TableInput,
    as_times,
    listed,
    number,
    numbers,
    positive,
    require_kind,
)
from comptonpol.data.clock import Clock, to_seconds
from comptonpol.data.orientation import Orientation
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.frames.conventions import working_angle
from comptonpol.frames.source import Source
from comptonpol.io.beams import load_light_curve, load_spectrum
from comptonpol.io.good_times import good_time_of, read_good_times
from comptonpol.io.instruments.loading import read_instrument
from comptonpol.io.orientation import read_orientation
from comptonpol.io.skies import load_sky
from comptonpol.limits import MOST_TRIALS, require_few_photons
from comptonpol.physics.spectra import Spectrum
from comptonpol.runtime.parallel import check_seed
from comptonpol.simulation.beams import PointSource, Sky, cut_warning
from comptonpol.simulation.engines.geant4.datasets import find_data_sets
from comptonpol.simulation.engines.transport import ENGINES
from comptonpol.simulation.geometry.compiled import compile_geometry, new_scratch
from comptonpol.simulation.geometry.navigation import volumes_at
from comptonpol.simulation.instrument import WORLD, Instrument
from comptonpol.simulation.light_curves import tabulated_light_curve

if TYPE_CHECKING:
    from typing_extensions import TypeIs

InstrumentLike = Instrument | FilePath
"""An Instrument, the name of a built-in one, or its file."""
SpectrumLike = Spectrum | FilePath
"""A Spectrum, its text or its file."""
LightCurveLike = FilePath | tuple[Numbers, Numbers]
"""The text of a light curve, its file, or (times, rates)."""
GoodTimesLike = Steps | TableInput | Numbers | Sequence[Numbers]
"""A file or a table of good times, or rows of (start, stop) with an optional live share."""
Methods = str | Sequence[str] | None
"""One method's name, or several. None stands for all."""
_FEWEST_TRIALS = 200
_LARGEST_POSITION_ERROR, _LARGEST_INDEX_ERROR = 30, 3


def is_text(value: object) -> "TypeIs[FilePath]":
    return isinstance(value, str | PathLike)


def as_path(name: str, path: FilePath) -> Path:
    require_kind(name, path, str, PathLike)
    return Path(path)


def as_instrument(instrument: InstrumentLike, name: str = "instrument") -> Instrument:
    if is_text(instrument):
        return read_instrument(instrument)
    require_kind(name, instrument, Instrument, hint="Its name or its file will do too.")
    return instrument


def as_simulated(instrument: InstrumentLike, engine: str, source: Source | None = None) -> Instrument:
    """The instrument to simulate, with its engine."""
    if engine not in ENGINES:
        raise InputError(f"There is no engine {engine!r}. Choose from {', '.join(ENGINES)}.")
    instrument = as_instrument(instrument)
    if not any(volume.role == "sensitive" for volume in instrument.volumes):
        raise InputError(
            f"{instrument.name} has no sensitive volume that is placed and is no veto. Give it a "
            "detector, or name the model's main file."
        )
    if source and source.distance:
        geometry = compile_geometry(instrument)
        (number,) = volumes_at(geometry, new_scratch(geometry), source.distance * source.vector[None])
        if number != WORLD and instrument.volumes[number].detector:
            raise InputError(
                f"A source at {source.distance:g} cm lies within {instrument.volumes[number].name}. The "
                f"distance counts from the origin of {instrument.name}, in cm."
            )
    warnings = find_data_sets().warnings if engine == "geant4" else ()
    return replace(instrument, engine=engine, warnings=(*instrument.warnings, *warnings))


def as_spectrum(spectrum: SpectrumLike | None) -> Spectrum:
    """A spectrum to simulate, with a warning if part of it lies beyond the simulator's range."""
    whole = as_whole_spectrum(spectrum)
    warnings = cut_warning(f"The spectrum {whole.name}", whole.simulated.total, whole.total)
    counted = [f"{warning} A fluence counts those too, and `photons` does not." for warning in warnings]
    return replace(whole, warnings=tuple(dict.fromkeys((*whole.warnings, *counted)))) if counted else whole


def as_whole_spectrum(spectrum: SpectrumLike | None) -> Spectrum:
    """A spectrum that is not for our simulator, and so needs no warning about its range."""
    if is_text(spectrum):
        return load_spectrum(fspath(spectrum))
    require_kind("spectrum", spectrum, Spectrum, hint="Text such as 'powerlaw:1.8,100,1500' will do too.")
    return cast(Spectrum, spectrum)


def as_sky(sky: FilePath, orientation: Orientation | None) -> Sky:
    require_kind("sky", sky, str, PathLike)
    altitude = np.empty(0) if orientation is None or orientation.altitude is None else orientation.altitude
    known = altitude[altitude > 0]
    return load_sky(fspath(sky), float(known.mean()) if len(known) else None)


def as_sky_scale(sky_scale: Number | None, sky: FilePath | None) -> float:
    if sky is None and sky_scale is not None:
        raise InputError("`sky_scale` goes with `sky`.")
    return positive("sky_scale", sky_scale, "") or 1


def as_light_curve(light_curve: LightCurveLike, clock: Clock | None = None) -> Steps:
    if is_text(light_curve):
        return load_light_curve(fspath(light_curve))
    if isinstance(light_curve, list | tuple) and len(light_curve) == 2:
        time, rate = light_curve
        time = as_times("light_curve", time, to_seconds(clock))
        rate = numbers("light_curve", getattr(rate, "value", rate), "")
        if time.ndim == 1 and time.shape == rate.shape:
            return tabulated_light_curve("that is given", time, rate)
    raise InputError(
        "`light_curve` must be text such as 'pulse:20,21,26', a file, or (times, rates): two lists of the "
        "same length."
    )


def as_orientation(
    orientation: Orientation | FilePath | None, source: Source | None = None
) -> Orientation | None:
    """The attitude against time, or None. If `source` is given, it must be on the sky."""
    if orientation is None:
        return None
    if source is not None:
        require_sky(source)
    if isinstance(orientation, Orientation):
        return orientation
    return read_orientation(as_path("orientation", orientation))


def as_good_times(good_times: GoodTimesLike | None, clock: Clock | None = None) -> Steps | None:
    """The live share against time, on the `clock` of the events or the orientation that it is for."""
    if good_times is None or isinstance(good_times, Steps):
        return good_times
    if is_text(good_times) or hasattr(good_times, "keys"):
        return read_good_times(cast(TableInput, good_times), clock)
    rows: list[Any] = list(good_times) if np.iterable(good_times) else []
    rows = rows if all(map(np.iterable, rows)) else [rows]
    columns = [list(column) for column in zip(*rows, strict=True)] if len(set(map(len, rows))) == 1 else []
    if len(columns) not in (2, 3):
        raise InputError("`good_times` must be a file, or rows of (start, stop) with an optional live share.")
    ends = [as_times("good_times", column, to_seconds(clock)) for column in columns[:2]]
    return good_time_of("`good_times`", *ends, *(numbers("good_times", column, "") for column in columns[2:]))


def require_sky(source: Source) -> None:
    if not source.is_on_sky:
        raise InputError(
            "`orientation` is for a source on the sky. Give `source` as galactic:L,B or icrs:RA,DEC."
        )


def as_beam(
    source: Source, spectrum: SpectrumLike, polarization: tuple[float, float], convention: str | None
) -> PointSource:
    """A source with a constant polarization: a fraction, and an angle in deg in that convention."""
    fraction, angle = polarization
    return PointSource(source, as_spectrum(spectrum), fraction, working_angle(source, angle, convention))


def as_photons(photons: Number | None) -> int | None:
    count = positive("photons", photons, "")
    require_few_photons(count or 0, "Lower `photons`.")
    return None if count is None else math.ceil(count)


def as_methods(method: Methods) -> list[str]:
    """The names of the methods asked for, the most sensitive first. None asks for all."""
    names = list(METHODS) if method is None else listed(method)
    if not names:
        raise InputError(f"`method` is empty. Choose from {', '.join(METHODS)}.")
    for name in names:
        if not isinstance(name, str) or name not in METHODS:
            raise InputError(f"There is no method {name!r}. Choose from {', '.join(METHODS)}.")
    return [name for name in METHODS if name in names]


def as_method(method: str) -> str:
    require_kind("method", method, str, hint="`analyse` and `sensitivity` take several.")
    return as_methods(method)[0]


def as_settings(arguments: Mapping[str, Any]) -> Settings:
    """The choices among a public function's `arguments` that every fit and forecast has."""
    check_fit_settings(arguments["binning"], arguments["trials"], arguments["seed"])
    require_kind("mend", mend := arguments.get("mend", True), bool)
    require_kind("selection", arguments["selection"], Selection, optional=True)
    horizon, floor = arguments["horizon_deg"], arguments["systematic_floor"]
    if horizon is not None and not 0 < (horizon := number("horizon_deg", horizon, "deg")) <= 180:
        raise InputError("`horizon_deg` counts from the zenith, and must be above 0 and at most 180 deg.")
    if not 0 <= (floor := 0.0 if floor is None else number("systematic_floor", floor, "")) < 1:
        raise InputError(
            "`systematic_floor` is a fraction, and must lie from 0 to below 1: give 0.02 for 2 %."
        )
    return Settings(
        methods=as_methods(arguments["method"]),
        selection=arguments["selection"] or Selection(),
        convention=arguments.get("convention"),
        binning=arguments["binning"],
        horizon_deg=horizon,
        floor=floor,
        mend=mend,
        trials=arguments["trials"],
        seed=arguments["seed"],
    )


def as_stated_errors(position_error_deg: Number | None, index_error: Number | None) -> tuple[float, float]:
    """The position's error in rad, and the photon index's. 0 is none."""
    position_error = positive("position_error_deg", position_error_deg, "deg") or 0
    index_error = positive("index_error", index_error, "") or 0
    if position_error > _LARGEST_POSITION_ERROR or index_error > _LARGEST_INDEX_ERROR:
        raise InputError(
            f"Keep `position_error_deg` within {_LARGEST_POSITION_ERROR} deg and `index_error` within "
            f"{_LARGEST_INDEX_ERROR}."
        )
    return math.radians(position_error), index_error


def check_fit_settings(binning: str, trials: int, seed: int) -> None:
    if binning not in BINNINGS:
        raise InputError(f"There is no binning {binning!r}. Choose from {', '.join(BINNINGS)}.")
    if not isinstance(trials, int | np.integer):
        raise InputError(f"The trials are {trials!r}. Give them as an int, such as 10_000.")
    if trials != 0 and trials < _FEWEST_TRIALS:
        raise InputError(
            f"{trials} trials cannot give a 99th percentile. Ask for {_FEWEST_TRIALS} or more, "
            "or for 0 to use the closed form."
        )
    if trials > MOST_TRIALS:
        raise InputError(f"`trials` is {trials:,}, and the limit is {MOST_TRIALS:,}. Ask for fewer.")
    check_seed(seed)

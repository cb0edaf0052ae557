"""The options of the commands, and the reading of their short forms."""

import itertools
import math
import shlex
from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from comptonpol.analysis.calibrated import DEFAULT_TRIALS, METHODS, check_options
from comptonpol.analysis.samples.selection import Selection
from comptonpol.data.attitude import Orientation
from comptonpol.errors import InputError
from comptonpol.frames.conventions import working_angle
from comptonpol.frames.source import parse_source
from comptonpol.io.beams import load_spectrum
from comptonpol.io.events.columns import parse_mapping
from comptonpol.io.events.reading import Reader
from comptonpol.io.instruments.loading import load_instrument
from comptonpol.io.orientation import read_orientation
from comptonpol.simulation.beams import PointSource
from comptonpol.simulation.engines.geant4.datasets import find_data_sets
from comptonpol.simulation.engines.transport import ENGINES
from comptonpol.simulation.instrument import Instrument


@dataclass(frozen=True, kw_only=True)
class Options:
    """Each field is the option of the same name. A command leaves those that it lacks at their defaults."""

    events: Sequence[Path] = ()
    source: str = ""
    convention: str | None = None
    orientation: Path | None = None
    columns: str | None = None
    detector_effects: str | None = None

    unpolarized: Path | None = None
    polarized: Sequence[Path] = ()
    polarized_angle: Sequence[float] = ()
    response: Path | None = None
    ideal: bool = False
    instrument: str | None = None
    spectrum: str | None = None
    photons: int | None = None
    engine: str = "builtin"
    scheduler: str | None = None

    fluence: float | None = None
    polarization: str | None = None
    light_curve: str | None = None
    sky: str | None = None
    sky_scale: float | None = None
    duration: float | None = None
    true_hits: bool = False

    on: str | None = None
    off: Sequence[str] = ()
    background: Path | None = None
    background_scale: float | None = None
    background_counts: float | None = None
    counts: float | None = None

    energy: str | None = None
    scatter_angle: str | None = None
    arm: float | None = None
    min_distance: float | None = None

    method: Sequence[str] = ()
    time_bins: str | None = None
    energy_bins: str | None = None
    position_error: float | None = None
    index_error: float | None = None
    binning: str = "adaptive"
    trials: int = DEFAULT_TRIALS
    seed: int = 0

    def __post_init__(self) -> None:
        for name in (
            "photons",
            "fluence",
            "sky_scale",
            "duration",
            "counts",
            "position_error",
            "index_error",
        ):
            if (value := getattr(self, name)) is not None and not 0 < value < 1e13:
                raise InputError(
                    f"--{name.replace('_', '-')} must be positive and below 1e13, not {value:g}."
                )
        if self.photons is not None:
            object.__setattr__(self, "photons", math.ceil(self.photons))
        if (
            self.orientation
            and self.source
            and (self.source.strip().lower() == "auto" or not parse_source(self.source).is_on_sky)
        ):
            raise InputError(
                "--orientation is for a source on the sky. Give --source as galactic:L,B or icrs:RA,DEC."
            )
        if self.engine not in ENGINES:
            raise InputError(f"There is no engine {self.engine!r}. Choose from {', '.join(ENGINES)}.")
        if self.engine != "builtin" and self.instrument is None:
            raise InputError("--engine goes with --instrument.")
        if self.sky is None and self.sky_scale is not None:
            raise InputError("--sky-scale goes with --sky.")
        for first, second in itertools.combinations(self.events, 2):
            if first.resolve() == second.resolve():
                raise InputError(f"{first} is named twice. Give each file once.")

    @cached_property
    def reader(self) -> Reader:
        columns = None if self.columns is None else parse_mapping(self.columns)
        return Reader(
            columns, load_instrument(self.detector_effects) if self.detector_effects else None, self.seed
        )

    @cached_property
    def simulated(self) -> Instrument:
        """The instrument to simulate, with its engine."""
        instrument = load_instrument(self.instrument or "")
        if not any(volume.role == "sensitive" for volume in instrument.volumes):
            raise InputError(
                f"{self.instrument} has no sensitive volume that is placed and is no veto. Give it a "
                "detector, or name the model's main file."
            )
        warnings = find_data_sets().warnings if self.engine == "geant4" else ()
        return replace(instrument, engine=self.engine, warnings=(*instrument.warnings, *warnings))

    def beam(self) -> PointSource:
        source = parse_source(self.source)
        try:
            fraction, angle_deg = map(float, (self.polarization or "0:0").split(":"))
        except ValueError:
            fraction = angle_deg = math.nan
        if not (0 <= fraction <= 1 and math.isfinite(angle_deg)):
            raise InputError(
                f"Cannot use --polarization {self.polarization!r}. Give FRACTION:ANGLE, from 0 to 1 and in "
                "degrees."
            )
        angle = working_angle(source, angle_deg, self.convention)
        return PointSource(source, load_spectrum(self.spectrum or ""), fraction, angle)

    @cached_property
    def attitude(self) -> Orientation | None:
        return None if self.orientation is None else read_orientation(self.orientation)

    def given(self) -> dict[str, Any]:
        """The options that are set."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        values["engine"] = self.instrument and self.engine
        return {
            name: value
            for name, value in values.items()
            if value is not False and value not in (None, (), [], "")
        }

    def command_line(self, command: str, accepted: Collection[str]) -> str:
        """The command that repeats the run, with those options that it has."""
        words = ["comptonpol", command, *map(str, self.events)]
        for name, value in self.given().items():
            for item in (
                (value if isinstance(value, list | tuple) else [value])
                if name in accepted and name != "events"
                else []
            ):
                flag = f"--{name.replace('_', '-')}"
                words += [flag] if item is True else [flag, str(item)]
        return shlex.join(words)

    def span(self) -> tuple[float, float]:
        """Of a simulated observation: from time 0, or from the orientation's start."""
        if self.attitude is None:
            return 0, self.duration or 1
        start, stop = self.attitude.time[[0, -1]]
        if self.duration and start + self.duration > stop:
            raise InputError(f"{self.orientation} covers only {stop - start:g} s. Lower --duration.")
        return start, start + self.duration if self.duration else stop

    def sky_exposure(self) -> float:
        """Seconds of the sky at its stated brightness."""
        if self.duration is None and self.attitude is None:
            raise InputError("--sky needs the observation's length in seconds, --duration.")
        start, stop = self.span()
        return (stop - start) * (self.sky_scale or 1)

    def selection(self) -> Selection:
        energy, angle = self.energy, self.scatter_angle
        return Selection(
            energy=None if energy is None else parse_range(energy, "--energy", open_ended=True),
            scatter_angle_deg=None if angle is None else parse_range(angle, "--scatter-angle"),
            arm_deg=self.arm,
            min_distance=self.min_distance,
        )

    def methods(self) -> list[str]:
        """Those asked for, the most sensitive first."""
        for method in self.method or METHODS:
            check_options(method, self.binning, self.trials)
        return [method for method in METHODS if method in (self.method or METHODS)]


def parse_range(text: str, option: str, *, open_ended: bool = False) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise InputError(
            f"Cannot read {option} {text!r}. Give two numbers with a colon between them."
        ) from None
    if not (math.isfinite(low) and low < high and (open_ended or math.isfinite(high))):
        raise InputError(f"{option} {text} is no range. Give two finite numbers, the lower one first.")
    return low, high

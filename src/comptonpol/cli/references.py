"""The options that describe the instrument, turned into a response."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from comptonpol.errors import InputError
from comptonpol.frames.source import parse_source
from comptonpol.io.events.formats import file_format
from comptonpol.io.events.reading import Reader
from comptonpol.workflow.files import read_response
from comptonpol.workflow.observation import Observation, is_auto
from comptonpol.workflow.responses import make_response, simulate_response


@dataclass(frozen=True, kw_only=True)
class ReferenceOptions:
    """One way is given, or --unpolarized with --instrument. A slip is named before any file is read."""

    unpolarized: Path | None
    polarized: Sequence[Path] | None
    polarized_angle: Sequence[float] | None = None
    polarized_fraction: str | None = None
    unpolarized_background: Path | None = None
    unpolarized_background_scale: float | None = None
    convention: str | None = None
    response: Path | None = None
    ideal: bool = False
    modulation_factor: str | None = None
    instrument: str | None
    spectrum: str | None
    photons: float | None
    engine: str

    def __post_init__(self) -> None:
        ways = {
            "--unpolarized": self.unpolarized,
            "--response": self.response,
            "--instrument": self.instrument,
            "--ideal": self.ideal,
        }
        ways |= {"--modulation-factor": self.modulation_factor} if self.modulation_factor else {}
        given = [name for name, value in ways.items() if value]
        if len(given) != 1 and given != ["--unpolarized", "--instrument"]:
            raise InputError(
                f"Describe the instrument with exactly one of {', '.join(ways)}. "
                f"The command line and any --config give {' and '.join(given) or 'none'}."
            )
        if self.instrument is None and (
            self.photons is not None or (self.spectrum and (self.unpolarized or self.modulation_factor))
        ):
            raise InputError(
                f"--spectrum and --photons are for --instrument, and do nothing with {given[0]}. Drop them."
            )
        if self.instrument is None and self.engine != "builtin":
            raise InputError("--engine goes with --instrument.")
        if self.instrument and self.spectrum is None:
            raise InputError("--instrument needs the source's --spectrum, such as powerlaw:1.8,100,1500.")
        if self.unpolarized is None and (self.polarized or self.polarized_angle):
            raise InputError("--polarized and --polarized-angle go with --unpolarized.")
        if self.unpolarized is None and (
            self.unpolarized_background or self.unpolarized_background_scale is not None
        ):
            raise InputError("--unpolarized-background and its scale go with --unpolarized.")
        if self.instrument and (self.polarized or self.polarized_angle):
            raise InputError(
                "--instrument supplies the polarized runs. Drop it, or --polarized and its angles."
            )
        if self.polarized_fraction is not None and not self.polarized:
            raise InputError("--polarized-fraction goes with --polarized.")

    @property
    def is_for_azimuths(self) -> bool:
        """Those need no source."""
        return bool(self.modulation_factor or (self.response and file_format(self.response) == "prsp"))

    def load(
        self,
        source: str | None,
        reader: Reader,
        *,
        observation: Observation | None = None,
        orientation: Path | None = None,
        good_times: Path | None = None,
        max_off_axis_deg: float | None = None,
        **size: Any,
    ) -> Any:
        """What `analyse` and `sensitivity` take as a response. `size` is for a simulated one."""
        if self.modulation_factor:
            return None
        simulated = None
        if self.instrument:
            simulated = simulate_response(
                self.instrument,
                source,
                self.spectrum,
                observation=observation,
                orientation=orientation,
                good_times=good_times,
                max_off_axis_deg=max_off_axis_deg,
                photons=self.photons,
                engine=self.engine,
                seed=reader.seed,
                **size,
            )
        if self.unpolarized:
            return make_response(
                reader.read(self.unpolarized),
                source,
                polarized=simulated or [reader.read(path) for path in self.polarized or ()],
                polarized_angles_deg=self.polarized_angle or None,
                convention=self.convention,
                polarized_fraction=self.polarized_fraction,
                unpolarized_background=self.unpolarized_background
                and reader.read(self.unpolarized_background),
                unpolarized_background_scale=self.unpolarized_background_scale,
                observation=observation,
                orientation=orientation,
                good_times=good_times,
                max_off_axis_deg=max_off_axis_deg,
            )
        if self.response:
            return read_response(self.response, spectrum=self.spectrum, seed=reader.seed)
        return simulated or "ideal"


def required(source: str | None) -> str:
    if source is None:
        raise InputError("Give the direction as --source, such as local:30,0 or icrs:83.6,22.0.")
    return source


def at_distance(source: str | None, distance: float | None) -> str | None:
    """The text of --source, with --distance in it."""
    if distance is None:
        return source
    if source is None or is_auto(source) or (far := parse_source(source)).is_on_sky or far.distance:
        raise InputError("--distance goes with --source local:ZENITH,AZIMUTH.")
    return f"{source},{distance:.15g}"

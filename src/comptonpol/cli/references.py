"""The options that describe the instrument, and the response that they give."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import comptonpol as cp
from comptonpol.cli import options as o
from comptonpol.cli.command import Group
from comptonpol.errors import InputError

if TYPE_CHECKING:
    from comptonpol.analysis.azimuths.response import BinnedResponse
    from comptonpol.io.events.reading import Reader
    from comptonpol.workflow.features import Limit


@dataclass(frozen=True)
class References(Group):
    """The ways to describe the instrument. One is given, or --unpolarized together with --instrument."""

    heading = "References"

    unpolarized: Annotated[
        Path | None, o.option("FILE", "A simulation or a measurement of this source, unpolarized.")
    ] = None
    polarized: Annotated[
        list[Path] | None, o.option("FILE", "A run like --unpolarized, but fully polarized. Repeatable.")
    ] = None
    polarized_angle: Annotated[
        list[float] | None, o.option("DEG", "The angle of each --polarized, in their order. Optional.")
    ] = None
    polarized_fraction: Annotated[
        str | None,
        o.option("P[:ERROR]", "The beam's fraction in --polarized. By default 1, if the runs bear that out."),
    ] = None
    unpolarized_background: Annotated[
        Path | None, o.option("FILE", "A run with no source, to subtract from a measured --unpolarized.")
    ] = None
    unpolarized_background_scale: Annotated[
        float | None, o.option("X", "The live time of --unpolarized over that of its background.")
    ] = None
    convention: o.Convention = None
    response: Annotated[
        Path | None, o.option("FILE", "A response stored by `comptonpol response`, or polpy's .prsp.")
    ] = None
    instrument: Annotated[
        str | None, o.option("I", f"Simulate the references with this instrument: {o.INSTRUMENTS}")
    ] = None
    spectrum: o.Spectrum = None
    photons: Annotated[
        float | None, o.option("N", "The photons of the simulated unpolarized run. Default: enough.")
    ] = None
    engine: o.Engine = "builtin"
    ideal: Annotated[bool, o.switch("--ideal", "Take the instrument to be an ideal polarimeter.")] = False
    modulation_factor: Annotated[
        str | None,
        o.option("MU[:ERROR]", "The modulation factor, in place of references for a histogram or azimuths."),
    ] = None

    def check(self) -> None:
        """Refuse options that contradict each other, without reading a file."""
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

    def require_none(self) -> None:
        """Refuse all these options but the convention, for a table of Stokes points."""
        from comptonpol.workflow.features import STOKES_POINTS, require_compatible

        given = {name: one for name, one in vars(self).items() if one and one != "builtin"}
        names = tuple(name for name in given if name != "convention")
        require_compatible([STOKES_POINTS._replace(arguments=names)], given)

    @property
    def is_for_azimuths(self) -> bool:
        """Whether the data are azimuths alone, which need no source."""
        from comptonpol.io.events.formats import file_format

        return bool(self.modulation_factor or (self.response and file_format(self.response) == "prsp"))

    def limits(self) -> Iterator["Limit"]:
        """The limits that these references set, as far as that is known before they are read or simulated."""
        from comptonpol.workflow import features
        from comptonpol.workflow.objects import as_spectrum

        if self.ideal:
            yield features.IDEAL
        if self.unpolarized_background:
            yield features.SUBTRACTED
        if self.unpolarized or not self.instrument:
            yield features.NOT_SIMULATED
        if not (self.instrument or self.response):
            yield features.NO_SIMULATED_RUNS
        if self.unpolarized or self.ideal:
            yield features.NO_SPECTRUM
        if self.instrument:
            yield from features.limits_of_spectrum(as_spectrum(self.spectrum))

    def load(
        self,
        source: str | None,
        reader: "Reader",
        exposure: o.Exposure,
        observation: "cp.Observation | None" = None,
        **size: Any,
    ) -> "cp.Response | BinnedResponse | str | None":
        """The response for `analyse` or `sensitivity`. `size` has arguments for `simulate_response`."""
        if self.modulation_factor:
            return None
        if self.response:
            return cp.read_response(self.response, spectrum=self.spectrum, seed=reader.seed)
        simulated = None
        if self.instrument:
            assert self.spectrum is not None
            simulated = cp.simulate_response(
                self.instrument,
                source,
                self.spectrum,
                observation=observation,
                photons=self.photons,
                engine=self.engine,
                seed=reader.seed,
                **exposure.arguments(),
                **size,
            )
        if not self.unpolarized:
            return simulated or "ideal"
        return cp.make_response(
            reader.read(self.unpolarized),
            source,
            polarized=simulated or [reader.read(path) for path in self.polarized or ()],
            polarized_angles_deg=self.polarized_angle or None,
            convention=self.convention,
            polarized_fraction=self.polarized_fraction,
            unpolarized_background=self.unpolarized_background and reader.read(self.unpolarized_background),
            unpolarized_background_scale=self.unpolarized_background_scale,
            observation=observation,
            **exposure.arguments(),
        )


def required(source: str | None) -> str:
    if source is None:
        raise InputError("Give the direction as --source, such as local:30,0 or icrs:83.6,22.0.")
    return source


def at_distance(source: str | None, distance: float | None) -> str | None:
    """The text of --source, with --distance in it."""
    from comptonpol.frames.source import parse_source
    from comptonpol.workflow.observation import is_auto

    if distance is None:
        return source
    if is_auto(source):
        raise InputError("Only a far source can be found. Drop --source auto, and give the direction.")
    if source is None or (far := parse_source(source)).is_on_sky or far.distance:
        raise InputError("--distance goes with --source local:ZENITH,AZIMUTH.")
    return f"{source},{distance:.15g}"

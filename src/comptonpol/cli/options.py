"""The options and the groups of options that commands share. `references.py` has one more group."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.models import OptionInfo

import comptonpol as cp
from comptonpol.cli.command import Group
from comptonpol.cli.config import apply_config


def option(metavar: str, help: str, *names: str) -> OptionInfo:
    return typer.Option(*names, metavar=metavar, help=help)


def switch(name: str, help: str) -> OptionInfo:
    """An option that takes no value. Naming it keeps Typer from adding a --no- form."""
    return typer.Option(name, help=help)


SOURCE_HELP = (
    "The source's direction in degrees: galactic:L,B, icrs:RA,DEC, or local:ZENITH,AZIMUTH "
    "(from +z, and from +x towards +y)."
)
OUTPUT_HELP = "The file to write, which ends in .fits, .tra or .csv, with or without .gz."
INSTRUMENTS = (
    "cosi-balloon, germanium-array, scatterer-absorber, silicon-tracker, a TOML file, or a .geo.setup."
)
SPECTRA = (
    "mono:E, powerlaw:INDEX,EMIN,EMAX, cutoff:INDEX,ECUT,EMIN,EMAX, band:ALPHA,BETA,EPEAK,EMIN,EMAX, "
    "or a file of keV and dN/dE."
)
CONVENTIONS = "iau (default on the sky), stereographic (default otherwise), relative-x, -y or -z."

Source = Annotated[str | None, option("S", SOURCE_HELP)]
Distance = Annotated[
    float | None, option("CM", "A near source's distance from the origin, with --source local:.")
]
Spectrum = Annotated[str | None, option("P", f"The source's spectrum: {SPECTRA}")]
Convention = Annotated[str | None, option("NAME", f"The convention for polarization angles: {CONVENTIONS}")]
Instrument = Annotated[str, option("I", f"The instrument: {INSTRUMENTS}")]
Engine = Annotated[str, option("NAME", "The program that follows the photons: builtin or geant4.")]
Orientation = Annotated[
    Path | None,
    option("FILE", "The attitude against time, with the Earth and the live time if given: .ori or FITS."),
]
Duration = Annotated[float | None, option("S", "The observation's length in seconds.")]
TargetMdp = Annotated[float | None, option("X", "Find the fluence that gives this MDP, such as 0.2.")]
Trials = Annotated[
    int, option("N", "The number of unpolarized trials and bootstraps: 200 or more, or 0 for closed forms.")
]
Seed = Annotated[int, typer.Option(metavar="N", min=0, help="The seed of all random numbers.")]
Out = Annotated[Path | None, option("DIR", "Write report.html, result.json and the figures here.")]
Json = Annotated[bool, switch("--json", "Print one JSON object and nothing else.")]


@dataclass(frozen=True)
class Brightness(Group):
    heading = "The source's brightness"

    fluence: Annotated[float | None, option("F", "Source photons per cm2 over the whole spectrum.")] = None
    energy_fluence: Annotated[
        float | None, option("ERG", "The source's erg per cm2 within --band, in place of --fluence.")
    ] = None
    band: Annotated[
        str | None, option("LO:HI", "The energies of a fluence in erg, keV. Default: the spectrum's.")
    ] = None


@dataclass(frozen=True)
class Models(Group):
    heading = "Models"

    model: Annotated[
        list[str] | None,
        option(
            "NAME[:KEY=VALUE,KEY=LO..HI]",
            "Fit a model: constant, rotation, step, energy-step, energy-slope or rvm. A value fixes a "
            "parameter, and LO..HI is its range and flat prior. Repeatable.",
        ),
    ] = None
    posterior: Annotated[
        bool, switch("--posterior", "Find the models' credible intervals, samples and Bayes factors.")
    ] = False

    def arguments(self) -> dict[str, Any]:
        return {"models": self.model or None, "posterior": self.posterior}


@dataclass(frozen=True)
class Exposure(Group):
    heading = "Time and exposure"

    orientation: Orientation = None
    good_times: Annotated[
        Path | None,
        option("FILE", "A FITS GTI, or a table of start, stop and optionally live."),
    ] = None
    max_off_axis: Annotated[
        float | None, option("DEG", "Use only the times at which the source is this near +z.")
    ] = None

    def arguments(self) -> dict[str, Any]:
        arguments = super().arguments()
        arguments["max_off_axis_deg"] = arguments.pop("max_off_axis")
        return arguments


@dataclass(frozen=True)
class Background(Group):
    heading = "Background"

    background: Annotated[Path | None, option("FILE", "A sample of background events.")] = None
    background_scale: Annotated[
        float | None, option("X", "The observation's live time over that of --background.")
    ] = None
    background_counts: Annotated[
        float | None, option("B", "The background events expected before cuts, in place of the scale.")
    ] = None
    background_scale_error: Annotated[
        float | None, option("X", "The relative error of the background's level.")
    ] = None


@dataclass(frozen=True)
class Sky(Group):
    heading = "Background"

    sky: Annotated[
        str | None, option("MODEL", "Simulate a background: balloon, ling[:DEPTH], orbit[:KM], or a file.")
    ] = None
    sky_scale: Annotated[float | None, option("X", "A factor on the brightness of --sky.")] = None


@dataclass(frozen=True)
class Settings(Group):
    heading = "Cuts and methods"

    energy: Annotated[
        str | None, option("LO:HI", "The range of total energy, keV. A cut that is not given is optimised.")
    ] = None
    scatter_angle: Annotated[str | None, option("LO:HI", "The range of Compton scatter angle, deg.")] = None
    arm: Annotated[float | None, option("DEG", "The largest |ARM|.")] = None
    min_distance: Annotated[float | None, option("CM", "The least distance between sites 1 and 2.")] = None
    horizon: Annotated[
        float | None, option("DEG", "Keep the events whose whole cone lies this near the zenith, or near +z.")
    ] = None
    systematic_floor: Annotated[float | None, option("X", "Your own error on q and on u, such as 0.02.")] = (
        None
    )
    method: Annotated[
        list[str] | None, option("NAME", "The method: weighted, mlm or standard. Repeatable; default all.")
    ] = None
    binning: Annotated[
        str, option("NAME", "The binning of mlm's histograms: adaptive, or paper for 36 x 36 x 36.")
    ] = "adaptive"
    trials: Trials = 10_000

    def arguments(self) -> dict[str, Any]:
        """The settings as keyword arguments. A bad cut or an unknown method raises an InputError."""
        from comptonpol.workflow.objects import as_methods

        return {
            "selection": cp.Selection(
                energy=self.energy,
                scatter_angle_deg=self.scatter_angle,
                arm_deg=self.arm,
                min_distance=self.min_distance,
            ),
            "method": as_methods(self.method or None),
            "horizon_deg": self.horizon,
            "systematic_floor": self.systematic_floor or 0.0,
            "binning": self.binning,
            "trials": self.trials,
        }


@dataclass(frozen=True)
class Reading(Group):
    heading = "Reading files"

    columns: Annotated[
        str | None,
        option("MAP", "A table's names for our columns: x1=posX,e1=dE[MeV],ignore=w; or all names in order."),
    ] = None
    detector_effects: Annotated[
        str | None, option("I", "Give files of true hits the detector effects of this instrument.")
    ] = None


@dataclass(frozen=True)
class Running(Group):
    """A command needs only the seed: `session.run` acts on the others, and --config acts during parsing."""

    heading = "Running and output"

    seed: Seed = 0
    scheduler: Annotated[
        str | None, option("ADDRESS", "Send simulations and trials to this dask.distributed scheduler.")
    ] = None
    out: Out = None
    json: Json = False
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE.toml", help="Read saved options.", is_eager=True, callback=apply_config),
    ] = None

"""The options that commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from comptonpol.cli.config import apply_config


def option(metavar: str | None, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help)


SOURCE_HELP = "galactic:L,B, icrs:RA,DEC, or local:ZENITH,AZIMUTH (from +z, and from +x towards +y); degrees."
INSTRUMENT_HELP = (
    "cosi-balloon, germanium-array, scatterer-absorber, silicon-tracker, a TOML file, or a .geo.setup."
)

Source = Annotated[str, option("S", SOURCE_HELP)]
Distance = Annotated[float | None, option("CM", "Of a near source, from the origin. With --source local:.")]
Convention = Annotated[
    str | None,
    option("NAME", "Of angles: iau (default on the sky), stereographic (else), relative-x, -y or -z."),
]

Orientation = Annotated[
    Path | None,
    option("FILE", "The attitude against time, with the Earth and the live time if given: .ori or FITS."),
]
GoodTimes = Annotated[
    Path | None, option("FILE", "A FITS GTI, or a table of start, stop and optionally live.")
]
MaxOffAxis = Annotated[float | None, option("DEG", "Use only the times at which the source is this near +z.")]
Columns = Annotated[
    str | None,
    option("MAP", "A table's names for our columns, as x1=posX,e1=dE[MeV],ignore=w; or all names in order."),
]
DetectorEffects = Annotated[
    str | None, option("I", "Give files of true hits the detector effects of this instrument.")
]

Unpolarized = Annotated[
    Path | None, option("FILE", "A simulation or a measurement of this source, unpolarized.")
]
UnpolarizedBackground = Annotated[
    Path | None, option("FILE", "For a measured --unpolarized: a run with no source, to subtract.")
]
UnpolarizedBackgroundScale = Annotated[
    float | None, option("X", "The live time of --unpolarized over that of its background.")
]
PolarizedFraction = Annotated[float | None, option("P", "Of the beam in --polarized, if it is less than 1.")]
Polarized = Annotated[list[Path] | None, option("FILE", "The same, fully polarized. Repeatable.")]
PolarizedAngle = Annotated[
    list[float] | None, option("DEG", "The angle of each --polarized, in their order. Optional.")
]
Response = Annotated[
    Path | None, option("FILE", "A response stored by `comptonpol response`, or polpy's .prsp.")
]
Ideal = Annotated[bool, option(None, "Take the instrument to be an ideal polarimeter.", "--ideal")]
Instrument = Annotated[str | None, option("I", f"Simulate the references: {INSTRUMENT_HELP}")]
Photons = Annotated[float | None, option("N", "Photons of the simulated unpolarized run. Default: enough.")]
Engine = Annotated[str, option("NAME", "What follows the photons: builtin or geant4.")]
Scheduler = Annotated[
    str | None, option("ADDRESS", "Send simulations and trials to this dask.distributed scheduler.")
]
Fluence = Annotated[float | None, option("F", "Source photons per cm2, over the whole spectrum.")]
EnergyFluence = Annotated[float | None, option("ERG", "In place of --fluence: erg per cm2, within --band.")]
Band = Annotated[
    str | None, option("LO:HI", "The energies of a fluence in erg, keV. Default: the spectrum's.")
]
TargetMdp = Annotated[float | None, option("X", "Find the fluence that gives this MDP, such as 0.2.")]
Sky = Annotated[
    str | None, option("MODEL", "Simulate a background: balloon, ling[:DEPTH], orbit[:KM], or a file.")
]
SkyScale = Annotated[float | None, option("X", "Multiplies the brightness of --sky.")]
Duration = Annotated[float | None, option("S", "The observation's length in seconds.")]
Spectrum = Annotated[
    str | None,
    option(
        "P",
        "mono:E, powerlaw:INDEX,EMIN,EMAX, cutoff:INDEX,ECUT,EMIN,EMAX, band:ALPHA,BETA,EPEAK,EMIN,EMAX, "
        "or a file of keV and dN/dE.",
    ),
]

Background = Annotated[Path | None, option("FILE", "A sample of background events.")]
BackgroundScale = Annotated[
    float | None, option("X", "The observation's live time over that of --background.")
]
BackgroundScaleError = Annotated[float | None, option("X", "The relative error of the background's level.")]
BackgroundCounts = Annotated[
    float | None, option("B", "Or: the background events expected in the observation, before cuts.")
]

Energy = Annotated[str | None, option("LO:HI", "Total energy, keV. A cut that is not given is optimised.")]
ScatterAngle = Annotated[str | None, option("LO:HI", "Compton scatter angle, deg.")]
Arm = Annotated[float | None, option("DEG", "Largest |ARM|.")]
MinDistance = Annotated[float | None, option("CM", "Least distance between the first two sites.")]

Horizon = Annotated[
    float | None, option("DEG", "Keep the events whose whole cone lies this near the zenith, or near +z.")
]
SystematicFloor = Annotated[float | None, option("X", "Your own error on q and on u, such as 0.02.")]

Method = Annotated[list[str] | None, option("NAME", "weighted, mlm or standard. Repeatable; default all.")]
Binning = Annotated[str, option("NAME", "Of mlm's histograms: adaptive, or paper for 36 x 36 x 36.")]
Trials = Annotated[
    int, option("N", "Unpolarized trials and bootstrap samples: 200 or more, or 0 for closed forms only.")
]
Seed = Annotated[int, typer.Option(metavar="N", min=0, help="Of all random numbers.")]
Out = Annotated[Path | None, option("DIR", "Write report.html, result.json and the figures here.")]
Output = Annotated[Path, option("FILE", "The file to write.", "--output", "-o")]
Json = Annotated[bool, option(None, "Print one JSON object and nothing else.", "--json")]
Config = Annotated[
    Path | None,
    typer.Option(metavar="FILE.toml", help="These options, saved.", is_eager=True, callback=apply_config),
]

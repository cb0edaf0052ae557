from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import comptonpol as cp
from comptonpol.cli import options as o
from comptonpol.cli.references import at_distance


@dataclass(frozen=True)
class Settings(o.Settings):
    trials: Annotated[int, o.option("N", "Trials for each point: 200 or more, or 0 for the closed form.")] = 0


def scan(
    *,
    instrument: o.Instrument,
    source: Annotated[
        str | None,
        o.option("S", "The direction, local:ZENITH,AZIMUTH in degrees. Default: on the axis."),
    ] = None,
    distance: o.Distance = None,
    spectrum: o.Spectrum = None,
    over: Annotated[
        list[str] | None,
        o.option(
            "NAME=V1,V2,...", "Scan fluence, energy-fluence, zenith, azimuth, energy or duration. Repeatable."
        ),
    ] = None,
    target_mdp: o.TargetMdp = None,
    duration: o.Duration = None,
    catalogue: Annotated[
        Path | None, o.option("FILE", "Bursts with the Fermi GBM catalogue's columns, in place of --over.")
    ] = None,
    years: Annotated[
        float | None, o.option("Y", "The years in which the whole sky gives the catalogue's bursts.")
    ] = None,
    columns: Annotated[
        str | None, o.option("MAP", "The catalogue's names for our columns, as t90=T90,fluence=S.")
    ] = None,
    max_off_axis: Annotated[
        float | None, o.option("DEG", "The field of view for --catalogue. Default: 60.")
    ] = None,
    photons: Annotated[
        float | None, o.option("N", "The photons to throw for each direction and energy. Default: enough.")
    ] = None,
    engine: o.Engine = "builtin",
    brightness: o.Brightness,
    sky: o.Sky,
    settings: Settings,
    running: o.Running,
) -> "cp.Scan":
    """Draw a design's area, modulation and MDP, or its bursts a year."""
    return cp.scan(
        instrument,
        at_distance(source or ("local:0,0" if distance else None), distance),
        spectrum,
        over=over or None,
        target_mdp=target_mdp,
        duration=duration,
        catalogue=catalogue,
        years=years,
        columns=columns,
        max_off_axis_deg=max_off_axis,
        photons=photons,
        engine=engine,
        seed=running.seed,
        **brightness.arguments(),
        **sky.arguments(),
        **settings.arguments(),
    )

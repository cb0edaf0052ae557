from pathlib import Path
from typing import Annotated

from comptonpol.cli import options as o


def scan(
    instrument: Annotated[str, o.option("I", o.INSTRUMENT_HELP)],
    source: Annotated[
        str | None, o.option("S", "local:ZENITH,AZIMUTH, in degrees. Default: on the axis.")
    ] = None,
    distance: o.Distance = None,
    spectrum: o.Spectrum = None,
    over: Annotated[
        list[str] | None,
        o.option(
            "NAME=V1,V2,...", "Scan fluence, energy-fluence, zenith, azimuth, energy or duration. Repeatable."
        ),
    ] = None,
    fluence: o.Fluence = None,
    energy_fluence: o.EnergyFluence = None,
    band: o.Band = None,
    target_mdp: o.TargetMdp = None,
    duration: o.Duration = None,
    catalogue: Annotated[
        Path | None, o.option("FILE", "In place of --over: bursts, with the Fermi GBM catalogue's columns.")
    ] = None,
    years: Annotated[
        float | None, o.option("Y", "In which the whole sky gives the catalogue's bursts.")
    ] = None,
    columns: Annotated[
        str | None, o.option("MAP", "The catalogue's own names, as t90=T90,fluence=S.")
    ] = None,
    max_off_axis: Annotated[
        float | None, o.option("DEG", "The field of view for --catalogue. Default: 60.")
    ] = None,
    sky: o.Sky = None,
    sky_scale: o.SkyScale = None,
    energy: o.Energy = None,
    scatter_angle: o.ScatterAngle = None,
    arm: o.Arm = None,
    min_distance: o.MinDistance = None,
    horizon: o.Horizon = None,
    systematic_floor: o.SystematicFloor = None,
    method: o.Method = None,
    binning: o.Binning = "adaptive",
    photons: Annotated[float | None, o.option("N", "For each direction and energy. Default: enough.")] = None,
    engine: o.Engine = "builtin",
    trials: Annotated[int, o.option("N", "For each point: 200 or more, or 0 for the closed form.")] = 0,
    seed: o.Seed = 0,
    out: o.Out = None,
    scheduler: o.Scheduler = None,
    json: o.Json = False,
    config: o.Config = None,
) -> None:
    """Draw a design's area, modulation and MDP, or its bursts a year."""
    arguments = dict(locals())
    from comptonpol.analysis.results.scan import Scan
    from comptonpol.analysis.samples.selection import Selection
    from comptonpol.cli.references import at_distance
    from comptonpol.cli.session import run
    from comptonpol.workflow.design.scan import scan

    def job() -> Scan:
        return scan(
            instrument,
            at_distance(source or ("local:0,0" if distance else None), distance),
            spectrum,
            over=over or None,
            fluence=fluence,
            energy_fluence=energy_fluence,
            band=band,
            target_mdp=target_mdp,
            duration=duration,
            catalogue=catalogue,
            years=years,
            columns=columns,
            max_off_axis_deg=max_off_axis,
            sky=sky,
            sky_scale=sky_scale,
            method=method or None,
            selection=Selection(
                energy=energy, scatter_angle_deg=scatter_angle, arm_deg=arm, min_distance=min_distance
            ),
            horizon_deg=horizon,
            systematic_floor=systematic_floor or 0.0,
            binning=binning,
            photons=photons,
            engine=engine,
            trials=trials,
            seed=seed,
        )

    run("scan", job, arguments)

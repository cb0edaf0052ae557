from pathlib import Path
from typing import Annotated, Any

import typer

from comptonpol.cli import options as o


def simulate(
    instrument: Annotated[str, o.option("I", o.INSTRUMENT_HELP)],
    output: Annotated[
        Path | None, o.option("FILE", "Ends in .fits, .tra or .csv, with or without .gz.", "--output", "-o")
    ] = None,
    source: Annotated[str | None, o.option("S", o.SOURCE_HELP)] = None,
    distance: o.Distance = None,
    spectrum: o.Spectrum = None,
    photons: Annotated[float | None, o.option("N", "Source photons to throw, such as 1e6.")] = None,
    fluence: o.Fluence = None,
    energy_fluence: o.EnergyFluence = None,
    band: o.Band = None,
    polarization: Annotated[str | None, o.option("FRACTION:ANGLE", "From 0 to 1, and in degrees.")] = None,
    convention: o.Convention = None,
    light_curve: Annotated[
        str | None, o.option("L", "flat:START,STOP, pulse:START,PEAK,STOP, or a file of seconds and rate.")
    ] = None,
    sky: o.Sky = None,
    sky_scale: o.SkyScale = None,
    duration: o.Duration = None,
    true_hits: Annotated[
        bool, o.option(None, "Write the deposits before detector effects, as CSV.", "--true-hits")
    ] = False,
    engine: o.Engine = "builtin",
    cosima: Annotated[
        Path | None,
        o.option(
            "DIR", "In place of -o: write cosima's source files for the reference runs, and run nothing."
        ),
    ] = None,
    seed: o.Seed = 0,
    orientation: o.Orientation = None,
    good_times: o.GoodTimes = None,
    max_off_axis: o.MaxOffAxis = None,
    scheduler: o.Scheduler = None,
    json: o.Json = False,
    config: o.Config = None,
) -> None:
    """Simulate a source, the background, or a whole observation."""
    arguments = dict(locals())
    if bool(output) == bool(cosima):
        raise typer.BadParameter("Give exactly one of -o FILE and --cosima DIR.")
    from dataclasses import replace

    from comptonpol.cli.references import at_distance
    from comptonpol.cli.session import run
    from comptonpol.cli.spelling import flag
    from comptonpol.errors import InputError
    from comptonpol.workflow.cosima import write_cosima_runs
    from comptonpol.workflow.describe import Description
    from comptonpol.workflow.simulate import simulate

    beam: dict[str, Any] = {
        "photons": photons,
        "fluence": fluence,
        "polarization": polarization,
        "convention": convention,
    }
    scene: dict[str, Any] = {
        "energy_fluence": energy_fluence,
        "band": band,
        "light_curve": light_curve,
        "sky": sky,
        "sky_scale": sky_scale,
        "duration": duration,
        "orientation": orientation,
        "good_times": good_times,
        "max_off_axis_deg": max_off_axis,
        "true_hits": true_hits,
    }

    def for_cosima(folder: Path, source: str | None) -> Description:
        unused = {**scene, "scheduler": scheduler, "engine": engine != "builtin"}
        if name := next((name for name, value in unused.items() if value), None):
            raise InputError(f"{flag(name.removesuffix('_deg'))} does nothing with --cosima. Drop it.")
        runs = write_cosima_runs(instrument, source, spectrum, folder, **beam)
        options = _fit_options(**runs.document["references"])
        return replace(
            runs,
            document={**runs.document, "fit_options": options},
            facts={**runs.facts, "then fit with": options},
        )

    def job() -> Description:
        place = at_distance(source, distance)
        if cosima:
            return for_cosima(cosima, place)
        return simulate(instrument, place, spectrum, **beam, **scene, engine=engine, seed=seed, output=output)

    run("simulate", job, arguments)


def _fit_options(
    source: str, convention: str, unpolarized: str, polarized: list[str], polarized_angles_deg: list[float]
) -> str:
    return f"--source {source} --convention {convention} --unpolarized {unpolarized}" + "".join(
        f" --polarized {file} --polarized-angle {angle}"
        for file, angle in zip(polarized, polarized_angles_deg, strict=True)
    )

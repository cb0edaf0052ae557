from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import comptonpol as cp
from comptonpol.cli import options as o
from comptonpol.cli.command import Without
from comptonpol.cli.references import at_distance
from comptonpol.cli.spelling import flag
from comptonpol.errors import InputError


def simulate(
    *,
    instrument: o.Instrument,
    output: Annotated[Path | None, o.option("FILE", o.OUTPUT_HELP, "--output", "-o")] = None,
    source: o.Source = None,
    distance: o.Distance = None,
    spectrum: o.Spectrum = None,
    photons: Annotated[float | None, o.option("N", "The source photons to throw, such as 1e6.")] = None,
    polarization: Annotated[
        str | None,
        o.option(
            "P",
            "The source's polarization: FRACTION:ANGLE, from 0 to 1 and in degrees; a model, as "
            "NAME:KEY=VALUE,...; or a table's file.",
        ),
    ] = None,
    convention: o.Convention = None,
    light_curve: Annotated[
        str | None,
        o.option("L", "A light curve: flat:START,STOP, pulse:START,PEAK,STOP, or a file of s and rate."),
    ] = None,
    fold: Annotated[
        str | None, o.option("EPOCH,F0[,F1]", "Give the photons a pulsar's phases, from their times.")
    ] = None,
    duration: o.Duration = None,
    true_hits: Annotated[
        bool, o.switch("--true-hits", "Write the deposits before detector effects, as CSV.")
    ] = False,
    engine: o.Engine = "builtin",
    cosima: Annotated[
        Path | None,
        o.option("DIR", "In place of -o, write cosima's source files for the references. Nothing is run."),
    ] = None,
    brightness: o.Brightness,
    sky: o.Sky,
    exposure: o.Exposure,
    running: Annotated[o.Running, Without("out")],
) -> "cp.Description":
    """Simulate a source, the background, or a whole observation."""
    if bool(output) == bool(cosima):
        raise typer.BadParameter("Give exactly one of -o FILE and --cosima DIR.")
    source = at_distance(source, distance)
    beam: dict[str, Any] = {
        "photons": photons,
        "fluence": brightness.fluence,
        "polarization": polarization,
        "convention": convention,
    }
    scene: dict[str, Any] = {
        "energy_fluence": brightness.energy_fluence,
        "band": brightness.band,
        "light_curve": light_curve,
        "fold": fold,
        **sky.arguments(),
        "duration": duration,
        **exposure.arguments(),
        "true_hits": true_hits,
    }
    if not cosima:
        return cp.simulate(
            instrument, source, spectrum, **beam, **scene, engine=engine, seed=running.seed, output=output
        )

    unused = {**scene, "scheduler": running.scheduler, "engine": engine != "builtin"}
    if name := next((name for name, value in unused.items() if value), None):
        raise InputError(f"{flag(name.removesuffix('_deg'))} does nothing with --cosima. Drop it.")
    runs = cp.write_cosima_runs(instrument, source, spectrum, cosima, **beam)
    options = _fit_options(**runs.document["references"])
    return replace(
        runs,
        document={**runs.document, "fit_options": options},
        facts={**runs.facts, "then fit with": options},
    )


def _fit_options(
    source: str, convention: str, unpolarized: str, polarized: list[str], polarized_angles_deg: list[float]
) -> str:
    return f"--source {source} --convention {convention} --unpolarized {unpolarized}" + "".join(
        f" --polarized {file} --polarized-angle {angle}"
        for file, angle in zip(polarized, polarized_angles_deg, strict=True)
    )

"""A scan over a grid, from its arguments to its rows, facts and warnings."""

from collections.abc import Mapping, Sequence
from typing import Any

from comptonpol.arguments import positive
from comptonpol.errors import InputError
from comptonpol.findings import Finding
from comptonpol.frames.source import Source
from comptonpol.physics.spectra import Spectrum
from comptonpol.workflow.brightness import as_energy_fluence, as_target, photon_fluence, unit_hint
from comptonpol.workflow.design.design import Design, ScanParts
from comptonpol.workflow.design.grid import Axes, Grid, as_axes, fixed_cuts

_NOISY = 0.1


def over_a_grid(
    design: Design, source: Source | None, spectrum: Spectrum | None, arguments: Mapping[str, Any]
) -> ScanParts:
    axes, target = as_axes(arguments["over"]), as_target(arguments["target_mdp"])
    given = _fixed_coordinates(axes, arguments, has_target=bool(target), has_sky=design.sky is not None)
    is_of_lines, source = "energy" in axes, source or Source(0, 0)
    if spectrum is None and not is_of_lines:
        raise InputError(
            "Give the source's `spectrum`, such as powerlaw:1.8,100,1500, or scan `over` energy."
        )
    fixed = {"zenith": source.zenith_deg, "azimuth": source.azimuth_deg, **given}
    grid = Grid(axes, fixed, source.distance, spectrum, arguments["band"], target)
    _, units = next(iter(grid.beams().values()))
    design = design.with_background(max(axes.get("duration", [given.get("duration", 0)])))
    rows, cuts = grid.rows(design), fixed_cuts(design.settings.selection)

    place = [f"{name} {fixed[name]:g} deg" for name in ("zenith", "azimuth") if name not in axes]
    place += [f"{source.distance:g} cm away"] if source.distance else []
    lines = "a line at each energy" + ", in place of the spectrum" * bool(spectrum)
    facts = {"source": ", ".join([spectrum.name if spectrum and not is_of_lines else lines, *place])}
    if not is_of_lines and {"fluence", "energy_fluence"} & given.keys():
        facts["fluence"] = units.both(rows[0]["fluence"])
    elif "fluence" in given:
        facts["fluence"] = f"{given['fluence']:g} photons/cm2"
    elif "energy_fluence" in given:
        facts["fluence"] = f"{given['energy_fluence']:g} erg/cm2"
    elif not is_of_lines and (target or "energy_fluence" in axes):
        facts["band"] = "{:g} to {:g} keV, for a fluence in erg".format(*units.band)
    if target:
        facts["target"] = f"each fluence gives {design.settings.methods[0]} an MDP of {target:g}"
    during = f", for {given['duration']:g} s" if "duration" in given else ""
    facts |= {
        "background": design.describe_sky() + during,
        "area": "before any cut",
        "mu_100": f"with {cuts}",
    }
    document = {"over": axes, "target_mdp": target, "selection": cuts.to_dict(), "rows": rows}
    return document, facts, [*_failures(rows), *_noise(rows)]


def _fixed_coordinates(
    axes: Axes, arguments: Mapping[str, Any], *, has_target: bool, has_sky: bool
) -> dict[str, float]:
    stated = {
        "fluence": photon_fluence(arguments["fluence"]),
        "energy_fluence": as_energy_fluence(arguments["energy_fluence"]),
        "duration": positive("duration", arguments["duration"], "s"),
    }
    given = {name: value for name, value in stated.items() if value}
    if twice := given.keys() & axes.keys():
        raise InputError(f"`{twice.pop()}` is given, and is in `over` too. Drop one.")
    names = given.keys() | axes.keys()
    ways = len(names & {"fluence", "energy_fluence"}) + has_target
    if ways > 1:
        raise InputError(
            "Give the brightness in one way: as `fluence`, as `energy_fluence`, or by `target_mdp`."
        )
    if "duration" in names and not has_sky:
        raise InputError("`duration` sets the exposure to `sky`, and does nothing without it.")
    if has_sky and "duration" not in names:
        raise InputError("`sky` needs the observation's length in seconds, `duration`.")
    return given


def _failures(rows: Sequence[Mapping[str, Any]]) -> list[Finding]:
    if not (failed := [row for row in rows if row["failed"]]):
        return []
    hint = unit_hint(max((row["fluence"] for row in rows if row["fluence"]), default=None))
    why = " ".join(list(dict.fromkeys(row["failed"] for row in failed))[:3])
    text = f"{len(failed)} of the {len(rows)} points lack some numbers. Their `failed` says why: {why}"
    return [Finding("failed-points", text + hint, is_note=not hint and len(failed) < len(rows))]


def _noise(rows: Sequence[Mapping[str, Any]]) -> list[Finding]:
    errors = [
        row["modulation_factor_error"] / row["modulation_factor"] for row in rows if row["modulation_factor"]
    ]
    if not (noisy := [error for error in errors if error > _NOISY]):
        return []
    text = (
        f"At {len(noisy)} of the {len(rows)} points the simulation is too small to give the modulation "
        f"factor and the MDP well: they are uncertain by up to {100 * max(noisy):.0f} %. Raise `photons`."
    )
    return [Finding("small-polarized", text)]

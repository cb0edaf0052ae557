"""A scan over a grid, from its arguments to what it says."""

from collections.abc import Mapping, Sequence
from typing import Any

from comptonpol.arguments import positive
from comptonpol.errors import InputError
from comptonpol.findings import Finding
from comptonpol.frames.source import Source
from comptonpol.physics.spectra import Spectrum
from comptonpol.workflow.brightness import as_energy_fluence, as_target, photon_fluence, unit_hint
from comptonpol.workflow.design.design import Design, ScanParts, SkyBackground
from comptonpol.workflow.design.grid import Axes, Grid, as_axes, fixed_cuts

_NOISY = 0.1


def over_a_grid(
    design: Design,
    background: SkyBackground,
    source: Source | None,
    spectrum: Spectrum | None,
    arguments: Mapping[str, Any],
) -> ScanParts:
    axes, source, target = (
        as_axes(arguments["over"]),
        source or Source(0, 0),
        as_target(arguments["target_mdp"]),
    )
    given = _fixed_coordinates(axes, arguments, has_target=bool(target), has_sky=background.sky is not None)
    if spectrum is None and "energy" not in axes:
        raise InputError(
            "Give the source's `spectrum`, such as powerlaw:1.8,100,1500, or scan `over` energy."
        )
    fixed = {"zenith": source.zenith_deg, "azimuth": source.azimuth_deg, **given}
    grid = Grid(axes, fixed, source.distance, spectrum, arguments["band"], target, arguments["trials"])
    _, units = next(iter(grid.beams().values()))
    design = design.under(
        background.sky, background.scale, max(axes.get("duration", [given.get("duration", 0)]))
    )
    rows = grid.rows(design)

    place = [f"{name} {fixed[name]:g} deg" for name in ("zenith", "azimuth") if name not in axes]
    place += [f"{source.distance:g} cm away"] if source.distance else []
    kind = spectrum.name if spectrum and "energy" not in axes else "a line at each energy"
    facts = {
        "source": ", ".join(
            [kind + ", in place of the spectrum" * (bool(spectrum) and "energy" in axes), *place]
        )
    }
    if "energy" not in axes and {"fluence", "energy_fluence"} & given.keys():
        facts["fluence"] = units.both(rows[0]["fluence"])
    elif "fluence" in given or "energy_fluence" in given:
        facts["fluence"] = (
            f"{given['fluence']:g} photons/cm2"
            if "fluence" in given
            else f"{given['energy_fluence']:g} erg/cm2"
        )
    elif "energy" not in axes and (target or "energy_fluence" in axes):
        facts["band"] = "{:g} to {:g} keV, for a fluence in erg".format(*units.band)
    facts |= (
        {"target": f"each fluence gives {design.settings.methods[0]} an MDP of {target:g}"} if target else {}
    )
    facts["background"] = background.words(design) + (
        f", for {given['duration']:g} s" if "duration" in given else ""
    )
    facts |= {"area": "before any cut", "mu_100": f"with {fixed_cuts(design.settings.selection)}"}
    document = {
        "over": axes,
        "target_mdp": target,
        "selection": fixed_cuts(design.settings.selection).to_dict(),
        "rows": rows,
    }
    return document, facts | design.horizon_fact, [*_failures(rows), *_noise(rows)]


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

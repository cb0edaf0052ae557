"""Curves for a design: over a grid of sources, or over a catalogue of bursts."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from comptonpol.analysis.results.scan import Scan
from comptonpol.analysis.samples.selection import Selection
from comptonpol.arguments import Number, pair, positive
from comptonpol.data.events import describe_skipped
from comptonpol.errors import InputError
from comptonpol.findings import Finding, coded
from comptonpol.frames.source import Source, as_source
from comptonpol.io import streams
from comptonpol.io.catalogue import GBM_BAND, NO_SPECTRUM, read_catalogue
from comptonpol.physics.spectra import Spectrum
from comptonpol.simulation.beams import Sky
from comptonpol.workflow.brightness import as_energy_fluence, as_target, photon_fluence, unit_hint
from comptonpol.workflow.design.grid import Axes, Grid, as_axes, fixed_cuts
from comptonpol.workflow.design.observers import Design
from comptonpol.workflow.design.population import Population, field_of_view
from comptonpol.workflow.mending import as_horizon
from comptonpol.workflow.objects import (
    as_floor,
    as_methods,
    as_photons,
    as_selection,
    as_simulated,
    as_sky,
    as_spectrum,
    check_fit_settings,
)
from comptonpol.workflow.provenance import invocation, provenance
from comptonpol.workflow.visibility import as_off_axis

_FIELD_OF_VIEW_DEG, _NOISY = 60.0, 0.1
_OF_A_GRID = ("over", "fluence", "energy_fluence", "target_mdp", "duration", "trials")
_OF_A_CATALOGUE = ("years", "columns", "max_off_axis_deg")


def scan(
    instrument: Any,
    source: Any = None,
    spectrum: Any = None,
    *,
    over: Any = None,
    fluence: Number | None = None,
    energy_fluence: Number | None = None,
    band: Any = None,
    target_mdp: Number | None = None,
    duration: Number | None = None,
    catalogue: Any = None,
    years: Number | None = None,
    columns: Any = None,
    max_off_axis_deg: Number | None = None,
    sky: Any = None,
    sky_scale: Number | None = None,
    method: str | Sequence[str] | None = None,
    selection: Selection | None = None,
    horizon_deg: Number | None = None,
    systematic_floor: Number = 0.0,
    binning: str = "adaptive",
    photons: Number | None = None,
    engine: str = "builtin",
    trials: int = 0,
    seed: int = 0,
) -> Scan:
    """The area, modulation factor and MDP over a grid of sources; or the bursts a year below each MDP.

    The references are taken as exact, so the MDP is up to 5 % below that of `sensitivity`.

    Args:
        instrument: An Instrument, its name or its file.
        source: A Source in the instrument frame, or its text. By default on the axis. With a catalogue, it
            stands for all directions of the field of view.
        spectrum: A Spectrum, its text or a file. With a catalogue, that of the bursts which have none.
        over: The values of each coordinate that is scanned, by name: "fluence", "energy_fluence", "zenith",
            "azimuth", "energy" or "duration". An energy is a line in place of the spectrum.
        fluence: Photons per cm2, over the whole spectrum. Without a brightness there is no MDP.
        energy_fluence: Or erg per cm2, in `band`.
        band: The lowest and the highest energy of a fluence in erg, keV. By default the spectrum's own, or
            for a catalogue 10 to 1000 keV.
        target_mdp: Or find the fluence at which the first of the methods has this MDP.
        duration: Of the observation, s. It sets the exposure to `sky`.
        catalogue: In place of `over`: a file or a table of bursts, with the Fermi GBM catalogue's columns.
        years: In which the whole sky gives the catalogue's bursts.
        columns: The catalogue's own names for those columns, as a mapping or as "t90=T90,fluence=S".
        max_off_axis_deg: The field of view for a catalogue, from +z. By default 60 deg.
        sky: A background to simulate: "balloon", "ling", "orbit" or a file.
        sky_scale: Multiplies its brightness.
        method: "weighted", "mlm", "standard", or a list of them. By default all.
        selection: Fixed cuts. The modulation factor has these alone. Each method chooses the others.
        horizon_deg: Keep only the events whose whole Compton cone lies this near +z, deg.
        systematic_floor: Your own error on q and on u. It enters the MDP.
        binning: Of the histograms of "mlm": "adaptive", or "paper" for 36 x 36 x 36.
        photons: To throw for each direction and energy. By default enough for 50,000 events.
        engine: "builtin" or "geant4".
        trials: Unpolarized trials for each point: 200 or more, or 0 for the closed form.
        seed: Of all random numbers.
    """
    arguments = dict(locals())
    check_fit_settings(binning, trials, seed)
    for name in _OF_A_CATALOGUE if catalogue is None else _OF_A_GRID:
        if arguments[name] is not None and not (name == "trials" and trials == 0):
            raise InputError(
                f"`{name}` does nothing {'without' if catalogue is None else 'with'} `catalogue`. Drop it."
            )
    source = None if source is None else as_source(source)
    if source and source.is_on_sky:
        raise InputError("A scan works in the instrument frame. Give `source` as local:ZENITH,AZIMUTH.")
    if sky is None and sky_scale is not None:
        raise InputError("`sky_scale` goes with `sky`.")
    with streams.recorded() as files:
        instrument = as_simulated(instrument, engine, source)
        design = Design(
            instrument,
            as_methods(method),
            as_selection(selection),
            as_horizon(horizon_deg),
            as_floor(systematic_floor),
            binning,
            as_photons(photons),
            seed,
        )
        glow = _Glow(
            None if sky is None else as_sky(sky, None), positive("sky_scale", sky_scale, "") or 1, sky
        )
        work = _over_a_grid if catalogue is None else _over_a_catalogue
        document, facts, findings = work(
            design, glow, source, None if spectrum is None else as_spectrum(spectrum), arguments
        )
    if catalogue is not None and not isinstance(catalogue, str):
        arguments["catalogue"] = document["catalogue"]["name"]
    return Scan(
        document={**document, "provenance": provenance(arguments, (*instrument.files, *files))},
        facts={"instrument": instrument.name + ", Geant4" * (engine == "geant4"), **facts},
        general=[*findings, *coded("references", design.warnings)],
        invocation=invocation(),
    )


class _Glow(NamedTuple):
    sky: Sky | None
    scale: float
    name: Any

    def words(self, design: Design) -> str:
        scaled = f" times {self.scale:g}" * (self.scale != 1)
        rate = f"sky {self.name}{scaled}, {design.background_rate:.3g} counts a second before cuts"
        return rate if self.sky else "none assumed"


_Parts = tuple[dict[str, Any], dict[str, str], list[Finding]]


def _over_a_grid(
    design: Design,
    glow: _Glow,
    source: Source | None,
    spectrum: Spectrum | None,
    arguments: Mapping[str, Any],
) -> _Parts:
    axes, source, target = (
        as_axes(arguments["over"]),
        source or Source(0, 0),
        as_target(arguments["target_mdp"]),
    )
    given = _fixed_coordinates(axes, arguments, has_target=bool(target), has_sky=glow.sky is not None)
    if spectrum is None and "energy" not in axes:
        raise InputError(
            "Give the source's `spectrum`, such as powerlaw:1.8,100,1500, or scan `over` energy."
        )
    fixed = {"zenith": source.zenith_deg, "azimuth": source.azimuth_deg, **given}
    grid = Grid(axes, fixed, source.distance, spectrum, arguments["band"], target, arguments["trials"])
    _, units = next(iter(grid.beams().values()))
    design = design.under(glow.sky, glow.scale, max(axes.get("duration", [given.get("duration", 0)])))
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
    facts |= {"target": f"each fluence gives {design.methods[0]} an MDP of {target:g}"} if target else {}
    facts["background"] = glow.words(design) + (
        f", for {given['duration']:g} s" if "duration" in given else ""
    )
    facts |= {"area": "before any cut", "mu_100": f"with {fixed_cuts(design.selection)}"}
    document = {
        "over": axes,
        "target_mdp": target,
        "selection": fixed_cuts(design.selection).to_dict(),
        "rows": rows,
    }
    return document, facts | _horizon_fact(design), [*_failures(rows), *_noise(rows)]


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
    why = Counter(row["failed"] for row in failed).most_common(1)[0][0]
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


def _horizon_fact(design: Design) -> dict[str, str]:
    return {"horizon": f"cones within {design.horizon_deg:g} deg of +z"} if design.horizon_deg else {}


def _over_a_catalogue(
    design: Design,
    glow: _Glow,
    source: Source | None,
    spectrum: Spectrum | None,
    arguments: Mapping[str, Any],
) -> _Parts:
    if not (years := positive("years", arguments["years"], "yr")):
        raise InputError("`catalogue` needs `years`: the time in which the whole sky gives its bursts.")
    if source and source.distance:
        raise InputError("Bursts are far away. Drop `distance`.")
    band = GBM_BAND if arguments["band"] is None else pair("band", arguments["band"], "keV")
    most_deg = as_off_axis(arguments["max_off_axis_deg"]) or _FIELD_OF_VIEW_DEG
    name, bursts = read_catalogue(arguments["catalogue"], arguments["columns"], band, spectrum)
    design = design.under(glow.sky, glow.scale, float(bursts.seconds.max()))
    directions, share = (
        [source] if source else field_of_view(most_deg),
        (1 - math.cos(math.radians(most_deg))) / 2,
    )
    population = Population.of(design, bursts, directions)

    seen = f"all seen as from {source}" if source else f"from {len(directions)} directions"
    facts = {
        "catalogue": f"{len(bursts):,} bursts of {name}, taken as the whole sky's in {years:g} years",
        "spectra": describe_skipped(bursts.models)
        + "; each fluence in {:g} to {:g} keV arrives within t90".format(*band),
        "field of view": f"within {most_deg:g} deg of +z, {share:.0%} of the sky, at all times; {seen}",
        "background": glow.words(design),
    }
    about = {
        "name": name,
        "read": len(bursts),
        "skipped": dict(bursts.skipped),
        "spectra": dict(bursts.models),
    }
    document = {
        "catalogue": about
        | {"years": years, "share_of_sky": share, "directions": list(map(str, directions))},
        "rows": population.rates(share / years),
        "bursts": population.each(),
    }
    findings = []
    if bursts.skipped:
        cure = "Give `spectrum` for those with none" if NO_SPECTRUM in bursts.skipped else "Fill them in"
        text = f"Rows of {name} give no burst ({describe_skipped(bursts.skipped)}), which lowers the rates."
        findings.append(Finding("input", f"{text} {cure}."))
    if glow.sky is None:
        findings.append(
            Finding("assumed-background", "With no background, the rates are too high. Give `sky`.")
        )
    return document, facts | _horizon_fact(design), findings

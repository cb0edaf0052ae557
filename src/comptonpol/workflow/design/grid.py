"""A scan over a grid of fluences, directions, energies and durations."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from comptonpol.analysis.forecast import Forecaster
from comptonpol.analysis.results.scan import COORDINATES
from comptonpol.analysis.samples.selection import Selection
from comptonpol.arguments import NumberPair, Numbers, listed, numbers
from comptonpol.errors import InputError
from comptonpol.frames.source import Source
from comptonpol.limits import MOST_SCAN_POINTS
from comptonpol.physics.spectra import Spectrum
from comptonpol.runtime import progress
from comptonpol.simulation.beams import PointSource
from comptonpol.workflow.brightness import Units, as_energy_fluence, photon_fluence
from comptonpol.workflow.design.design import Design

Axes = dict[str, list[float]]
Over = Mapping[str, Numbers | str] | Sequence[str] | str
"""The values to scan by coordinate, or the texts NAME=V1,V2,..."""
_OPEN = {"energy": (0, math.inf), "scatter_angle_deg": (0, 180), "arm_deg": 180, "min_distance": 0}
_FORM = f"Give NAME=V1,V2,..., with one of {', '.join(COORDINATES)}."


def as_axes(over: Over | None) -> Axes:
    """The values of each coordinate, from a mapping or from the texts NAME=V1,V2,..."""
    if over is None:
        return {}
    in_texts = (str(text).partition("=")[::2] for text in listed(over))
    axes: Axes = {}
    for given, values in over.items() if isinstance(over, Mapping) else in_texts:
        name = str(given).strip().lower().replace("-", "_")
        if name not in COORDINATES or name in axes:
            raise InputError(f"`over` has {given!r}{' twice' * (name in axes)}. {_FORM}")
        axes[name] = _values(name, values.split(",") if isinstance(values, str) else values)
    if (points := math.prod(map(len, axes.values()))) > MOST_SCAN_POINTS:
        raise InputError(
            f"`over` has {points:,} points, and a scan takes {MOST_SCAN_POINTS:,}. Give fewer values."
        )
    return axes


def _values(name: str, given: Numbers | Sequence[str]) -> list[float]:
    if name == "fluence" and getattr(given, "unit", None) is not None:
        photon_fluence(np.max(given))
    values = np.atleast_1d(numbers(f"over: {name}", given, COORDINATES[name][0]))
    is_allowed, allowed = {
        "zenith": ((values >= 0) & (values <= 180), "from 0 to 180 deg"),
        "azimuth": (np.abs(values) <= 360, "within 360 deg"),
    }.get(name, (values > 0, "above 0"))
    if values.ndim != 1 or not len(values) or not np.all(is_allowed & np.isfinite(values)):
        raise InputError(f"In `over`, {name} needs a list of numbers {allowed}.")
    if name == "energy_fluence":
        as_energy_fluence(values.max())
    return list(dict.fromkeys(values.tolist()))


@dataclass(frozen=True, eq=False)
class Grid:
    """The points of a scan, and what their sources have in common."""

    axes: Axes
    fixed: Mapping[str, float]
    """The coordinates that are not scanned, as far as they are given."""
    distance: float | None
    spectrum: Spectrum | None
    band: NumberPair | None
    target: float | None

    @property
    def points(self) -> list[dict[str, float]]:
        each = itertools.product(*self.axes.values())
        return [{**self.fixed, **dict(zip(self.axes, values, strict=True))} for values in each]

    def beams(self) -> dict[tuple[float, ...], tuple[PointSource, Units]]:
        """The distinct beams. All are made before any is simulated, so that a slip is named at once."""
        beams = {}
        for point in self.points:
            if (key := _beam_key(point)) not in beams:
                spectrum = Spectrum.line(point["energy"]) if "energy" in point else self.spectrum
                assert spectrum is not None
                source = Source.local(point["zenith"], point["azimuth"], self.distance)
                beams[key] = PointSource(source, spectrum), Units.of(spectrum, self.band)
        return beams

    def rows(self, design: Design) -> list[dict[str, Any]]:
        """The results at each point. The points of one beam share its simulation."""
        rows: list[dict[str, Any]] = list(self.points)
        with progress.step("points", len(rows)) as advance:
            for key, (beam, units) in self.beams().items():
                figures, forecasters = _figures_of_merit(design, beam)
                for row in [row for row in rows if _beam_key(row) == key]:
                    row |= figures
                    row |= self._sensitivity(design, row, units, forecasters)
                    advance(1)
        return rows

    def _sensitivity(
        self, design: Design, row: Mapping[str, Any], units: Units, forecasters: Sequence[Forecaster]
    ) -> dict[str, Any]:
        seconds, area, failed = row.get("duration", 0.0), row["effective_area_cm2"], row["failed"]
        fluence = row.get("fluence") or row.get("energy_fluence", 0) * units.photons_per_erg or None
        trials, seed = design.settings.trials, design.settings.seed
        mdp: dict[str, float | None] = dict.fromkeys(design.settings.methods)
        for one in (one.under(one.background_counts * seconds) for one in forecasters):
            try:
                if self.target and one.method == design.settings.methods[0]:
                    fluence = one.counts_for(self.target) / area
                if fluence:
                    counts = fluence * area
                    mdp[one.method] = one.forecast(counts, trials, seed).mdp99 if trials else one.mdp(counts)
            except InputError as error:
                failed = failed or str(error)
        return {
            "fluence": fluence,
            "energy_fluence": row.get("energy_fluence") or (fluence and fluence / units.photons_per_erg),
            "source_counts": fluence and fluence * area,
            "background_counts": design.background_rate * seconds,
            "mdp99": mdp,
            "failed": failed,
        }


def _beam_key(point: Mapping[str, float]) -> tuple[float, ...]:
    return point["zenith"], point["azimuth"], point.get("energy", 0)


def fixed_cuts(given: Selection) -> Selection:
    """The selection with every cut that is not given left wide open."""
    cuts: dict[str, Any] = {name: cut for name, cut in _OPEN.items() if getattr(given, name) is None}
    return replace(given, **cuts)


def _figures_of_merit(design: Design, beam: PointSource) -> tuple[dict[str, Any], list[Forecaster]]:
    """The figures that do not depend on the source's brightness, and a forecaster for each method."""
    events, fluence, response = design.simulated(beam)
    figures: dict[str, Any] = {
        "effective_area_cm2": events / fluence,
        "effective_area_error_cm2": math.sqrt(max(events, 1)) / fluence,
        "selected_area_cm2": None if events else 0.0,
        "modulation_factor": None,
        "modulation_factor_error": None,
        "failed": None,
    }
    try:
        if response is None:
            raise InputError("Too few photons give an event." if events else "No photon gave an event.")
        cuts = fixed_cuts(design.settings.selection)
        at_cuts = replace(design, background=None, settings=replace(design.settings, selection=cuts))
        standard = at_cuts.forecaster(response, "standard")
        figures["selected_area_cm2"] = int(cuts.passes(standard.references.unpolarized).sum()) / fluence
        forecast = standard.forecast(events)
        figures["modulation_factor"] = forecast.calibration
        figures["modulation_factor_error"] = forecast.calibration_error
        return figures, [design.forecaster(response, method) for method in design.settings.methods]
    except InputError as error:
        return figures | {"failed": str(error)}, []

"""The `polarization` of a simulated source: a fraction and an angle, a model or a table."""

import math
import os
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from comptonpol.analysis.models import MODELS, parse_model
from comptonpol.analysis.models.constant import Constant
from comptonpol.analysis.models.model import Model, Photons
from comptonpol.arguments import NumberPair, TableInput, number
from comptonpol.data.clock import Clock
from comptonpol.data.phases import Ephemeris
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.frames.conventions import convention_basis, default_convention
from comptonpol.io.beams import named_file
from comptonpol.io.polarization_tables import read_polarization_table
from comptonpol.runtime.arrays import Array
from comptonpol.simulation.beams import PointSource
from comptonpol.simulation.polarization import StokesFunction, VaryingPolarization, probe_photons
from comptonpol.simulation.polarization_table import PolarizationTable

PolarizationLike = NumberPair | Model | TableInput
"""(fraction, angle) or a Model; the text of either; or a table, in a file or in memory."""
FractionAndAngle = tuple[float, float]
"""A constant polarization, from 0 to 1 and in deg."""


def as_polarization(
    given: PolarizationLike | None, clock: Clock | None = None
) -> FractionAndAngle | Model | PolarizationTable:
    """The polarization that an argument stands for. A table's times are put on the `clock`."""
    if given is None:
        return 0.0, 0.0
    if isinstance(given, str) and not _starts_with_a_number(given):
        if given.partition(":")[0].strip().lower().replace("_", "-") not in MODELS:
            forms = ["FRACTION:ANGLE", f"NAME:KEY=VALUE for a model ({', '.join(MODELS)})"]
            return read_polarization_table(named_file(given, "polarization", forms), clock)
        given = parse_model(given)
    if type(given) is Constant:
        values = given.as_truth(Photons.of()).fixed
        return values["fraction"], values["angle_deg"]
    if isinstance(given, Model):
        return given
    if _is_table(given):
        return read_polarization_table(cast(TableInput, given), clock)
    if callable(given):
        raise InputError(
            "`polarization` is a function or a class. Give a model, such as models.Function(function)."
        )
    return _as_pair(given)


def varying_polarization(
    given: Model | PolarizationTable,
    beam: PointSource,
    light_curve: Steps,
    seen: Steps,
    convention: str | None,
    ephemeris: Ephemeris | None,
) -> VaryingPolarization:
    """A model or a table, checked for one source. `seen` is the part of its light curve that is recorded."""
    basis = convention_basis(beam.source, convention or default_convention(beam.source))
    probe = probe_photons(seen, beam.spectrum)
    function: StokesFunction
    identity: str | None
    if isinstance(given, PolarizationTable):
        given.require_covers(seen, beam.spectrum)
        function, name, identity, axes = given, f"from {given.name}", given.fingerprint, {given.axis}
    else:
        model = given.as_truth(_arrivals(light_curve))
        function, name = _ModelFunction(model), model.spelt(model.fixed)
        identity = name if type(model) in MODELS.values() else None
        axes = set(model.axes_for(Photons.of(*probe)))
    if "phase" in axes and ephemeris is None:
        raise InputError(
            f"The polarization {name} depends on the phase. Give `fold`, the pulsar's epoch and frequency."
        )
    return VaryingPolarization(name, function, basis, ephemeris, probe, identity)


@dataclass(frozen=True)
class _ModelFunction:
    """A model as the simulator calls it. Unlike a closure, it can be sent to a cluster."""

    model: Model

    def __call__(self, time: Array, energy: Array, phase: Array) -> Array:
        weight = np.full(len(time), 1 / max(len(time), 1))
        return self.model.evaluate(Photons(time, energy, phase, weight), np.empty(0))


def _arrivals(light_curve: Steps) -> Photons:
    """A photon in the middle of each step of a light curve, with that step's share as its weight."""
    edges = light_curve.edges
    weight = light_curve.values * np.diff(edges) / light_curve.total
    return replace(Photons.of((edges[:-1] + edges[1:]) / 2), weight=weight)


def _starts_with_a_number(text: str) -> bool:
    try:
        float(text.partition(":")[0])
    except ValueError:
        return False
    return True


def _is_table(value: object) -> bool:
    has_records = isinstance(value, np.ndarray) and value.dtype.names is not None
    # A pandas Series has keys too, and is a pair.
    has_columns = hasattr(value, "keys") and getattr(value, "ndim", 2) == 2
    return isinstance(value, os.PathLike) or has_records or has_columns


def _as_pair(given: Any) -> FractionAndAngle:
    try:
        fraction, angle = given.split(":") if isinstance(given, str) else list(given)
        fraction, angle = number("polarization", fraction, ""), number("polarization", angle, "deg")
    except (TypeError, ValueError):
        fraction = angle = math.nan
    if not (0 <= fraction <= 1 and math.isfinite(angle)):
        form = "FRACTION:ANGLE" if isinstance(given, str) else "(fraction, angle)"
        raise InputError(f"Cannot use `polarization` {given!r}. Give {form}, from 0 to 1 and in degrees.")
    return fraction, angle

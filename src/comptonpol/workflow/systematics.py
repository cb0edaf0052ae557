"""The analysis repeated over stated errors in the source's direction and spectrum."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from comptonpol.analysis.fit import measure
from comptonpol.analysis.inputs import FitInputs
from comptonpol.analysis.results.result import Result, Systematic
from comptonpol.arguments import Number, positive
from comptonpol.data.events import Events
from comptonpol.errors import InputError
from comptonpol.frames.conventions import stokes
from comptonpol.runtime.arrays import Array
from comptonpol.simulation.beams import PointSource
from comptonpol.workflow.mending import Mending
from comptonpol.workflow.references import SimulatedResponse

NEEDS_SIMULATOR = "`position_error_deg` and `index_error` simulate anew, and so need `simulate_response`."
_LARGEST_POSITION_ERROR, _LARGEST_INDEX_ERROR = 30, 3


def variations(inputs: FitInputs, position_error_deg: Number, index_error: Number) -> dict[str, PointSource]:
    """By name, in pairs: plus and then minus."""
    position_error = positive("position_error_deg", position_error_deg, "deg") or 0
    index_error = positive("index_error", index_error, "") or 0
    if not (position_error or index_error):
        return {}
    if not isinstance(inputs.response, SimulatedResponse):
        raise InputError(NEEDS_SIMULATOR)
    spectrum, basis, beams = inputs.response.spectrum, inputs.basis, {}
    assert spectrum is not None
    if position_error > _LARGEST_POSITION_ERROR or index_error > _LARGEST_INDEX_ERROR:
        raise InputError(
            f"Keep `position_error_deg` within {_LARGEST_POSITION_ERROR} deg and `index_error` within "
            f"{_LARGEST_INDEX_ERROR}."
        )
    if index_error and np.ptp(spectrum.energy) == 0:
        raise InputError("A line has no photon index. Drop `index_error`.")
    step = math.tan(math.radians(position_error))
    for across in (basis.zero, -basis.zero, basis.ninety, -basis.ninety) if position_error else ():
        source = inputs.source.moved_to(basis.towards_source + step * across)
        beams[f"source {source}"] = PointSource(source, spectrum)
    for change in (index_error, -index_error) if index_error else ():
        beams[f"index {change:+g}"] = PointSource(inputs.source, spectrum.tilted(change))
    return beams


def with_systematics(
    results: Mapping[str, Result],
    events: Events,
    inputs: FitInputs,
    beams: Mapping[str, PointSource],
    mending: Mending,
    seed: int,
) -> dict[str, Result]:
    """Each repeat simulates new references of the same size, and keeps the cuts."""
    first, frame = inputs.response, inputs.frame
    assert isinstance(first, SimulatedResponse)
    shifts: dict[str, dict[str, Array]] = {method: {} for method in results}
    for name, beam in beams.items():
        response = first.again(replace(first.illumination, beam=beam), seed)
        # In the first source's axes, so that a turn of the convention's own zero is no error.
        moved = replace(frame, source=beam.source, reported=frame.reported.carried_to(beam.source))
        varied = inputs.varied(mending.of_response(response), moved)
        for method, sample in varied.samples(events, list(results))[1].items():
            result = results[method]
            other = measure(
                varied, *varied.prepare(method, sample, result.selection), trials=0, seed=0, is_judged=False
            )
            shifts[method][name] = np.subtract((other.q, other.u), (result.q, result.u))
    return {
        method: replace(result, systematic=_summarise(result, shifts[method]))
        for method, result in results.items()
    }


def _summarise(result: Result, shifts: dict[str, Array]) -> Systematic:
    both_ways = np.array(list(shifts.values()))
    halves = (both_ways[::2] - both_ways[1::2]) / 2
    along = stokes(1, math.radians(result.angle_deg))
    q, u = np.linalg.norm(halves, axis=0).tolist()
    radial, sideways = (float(np.linalg.norm(halves @ axis)) for axis in (along, [-along[1], along[0]]))
    parts = result._correction
    noise = math.sqrt(len(halves) * np.trace(parts.unpolarized_covariance + parts.polarized_covariance) / 4)
    plain = {name: (float(shift[0]), float(shift[1])) for name, shift in shifts.items()}
    return Systematic(q, u, radial, math.degrees(math.atan2(sideways, result.fraction)) / 2, plain, noise)

"""The errors that the user states for the source's position and photon index, made ready for a fit."""

import math
from dataclasses import replace

import numpy as np

from comptonpol.analysis.inputs import FitInputs
from comptonpol.analysis.samples.response import Response
from comptonpol.analysis.uncertainty.position import displaced
from comptonpol.analysis.uncertainty.stated import PolarizedRuns, StatedErrors
from comptonpol.arguments import Number, positive
from comptonpol.errors import InputError
from comptonpol.frames.conventions import working_basis
from comptonpol.simulation.beams import PointSource
from comptonpol.workflow.mending import Mending
from comptonpol.workflow.references import SimulatedResponse

POSITION_NEEDS_SIMULATOR = (
    "`position_error_deg` simulates other directions, and so needs `simulate_response`."
)
INDEX_NEEDS_SIMULATOR = (
    "`index_error` needs the true energies of the photons in the simulator's polarized runs. Use "
    "`simulate_response`, or a response that was stored from it in version 2 of the format."
)
_LARGEST_POSITION_ERROR, _LARGEST_INDEX_ERROR = 30, 3


def as_stated_errors(
    response: Response, position_error_deg: Number, index_error: Number
) -> tuple[float, float]:
    """The position's error in rad and the index's, if the response can show their effect. 0 is none."""
    position_error = positive("position_error_deg", position_error_deg, "deg") or 0
    index_error = positive("index_error", index_error, "") or 0
    if position_error > _LARGEST_POSITION_ERROR or index_error > _LARGEST_INDEX_ERROR:
        raise InputError(
            f"Keep `position_error_deg` within {_LARGEST_POSITION_ERROR} deg and `index_error` within "
            f"{_LARGEST_INDEX_ERROR}."
        )
    if position_error and not isinstance(response, SimulatedResponse):
        raise InputError(POSITION_NEEDS_SIMULATOR)
    if index_error:
        if not response.opposite or any(run.true_energy is None for run in response.runs[1:]):
            raise InputError(INDEX_NEEDS_SIMULATOR)
        if np.ptp(response.runs[1]["true_energy"]) == 0:
            raise InputError("A line has no photon index. Drop `index_error`.")
    return math.radians(position_error), index_error


def with_stated_errors(
    inputs: FitInputs, mending: Mending, position_error: float, index_error: float, seed: int
) -> FitInputs:
    """For an error in position, rad, it simulates the source in four other places."""
    if not (position_error or index_error):
        return inputs
    first, moved = inputs.response, {}
    angles = np.array(first.polarized_angles, float)
    # At the rms distance of a Gaussian in two dimensions, four points have its first and second moments.
    distance = math.sqrt(2) * position_error
    for number, bearing in enumerate((0, 180, 90, 270) if position_error else (), 1):
        assert isinstance(first, SimulatedResponse) and first.spectrum is not None
        source = displaced(first.source, distance, math.radians(bearing))
        # With seeds of their own, the runs share no noise with each other or with the references.
        other = first.again(
            replace(first.illumination, beam=PointSource(source, first.spectrum)), seed + number
        )
        # The data's cuts were made about the stated direction.
        mended = mending.of_response(replace(other, source=first.source))
        runs = (inputs.placement.placed(mended) if inputs.placement else mended).runs[1:]
        turn = float(inputs.basis.carried_to(source).azimuth(working_basis(source).zero))
        moved[f"source {source}"] = PolarizedRuns(runs, (angles + turn).tolist())
    return replace(
        inputs,
        stated_errors=StatedErrors(PolarizedRuns(first.runs[1:], angles.tolist()), moved, index_error),
        position_error=position_error,
    )

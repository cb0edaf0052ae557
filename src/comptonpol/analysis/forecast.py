"""The sensitivity of an observation that has not been made."""

import math
from dataclasses import replace

from comptonpol.analysis.calibrated import DEFAULT_TRIALS, METHODS, check_options
from comptonpol.analysis.checks.references import method_warnings
from comptonpol.analysis.inputs import FitInputs
from comptonpol.analysis.results.result import Forecast
from comptonpol.analysis.samples.frame import Frame
from comptonpol.analysis.samples.response import Response
from comptonpol.analysis.samples.selection import Selection
from comptonpol.data.attitude import in_frame_of
from comptonpol.data.background import Background
from comptonpol.data.events import Events
from comptonpol.errors import InputError, require_kinds


def forecast(
    response: Response,
    counts: float,
    background: Background | None = None,
    *,
    method: str = METHODS[0],
    selection: Selection | None = None,
    example: Events | None = None,
    binning: str = "adaptive",
    trials: int = DEFAULT_TRIALS,
    seed: int = 0,
) -> Forecast:
    """The MDP for `counts` source events before any cut.

    An ideal response has no events of its own; it takes the energies and scatter angles of `example`.
    """
    check_options(method, binning, trials)
    require_kinds((response, Response), (background, Background), (selection, Selection), (example, Events))
    if not 0 < counts < math.inf:
        raise InputError(f"The source counts must be positive, not {counts:g}.")
    typical = response.unpolarized or example
    if not typical:
        raise InputError("A forecast for an ideal response needs example events for the source's spectrum.")
    background = background and replace(
        background, events=in_frame_of(background.events, response.source, None)
    )
    setting = FitInputs(response, background, Frame.towards(response.source), binning)
    example = typical[:1000] if response.unpolarized else typical
    references = setting.samples(example, [method], holds_background=False)[method].references
    prepared = setting.expect(method, references, counts, selection or Selection())
    warnings = (
        *response.warnings,
        *method_warnings(method, prepared.estimator, prepared.null, prepared.null),
    )
    return Forecast(**prepared.sensitivity(trials, seed), warnings=warnings)

"""The sensitivity of an observation that has not been made."""

import math

from comptonpol.analysis import checks
from comptonpol.analysis.background import Background
from comptonpol.analysis.methods import DEFAULT_TRIALS, Prepared, check_options, choose_cuts
from comptonpol.analysis.references import References
from comptonpol.analysis.response import Response
from comptonpol.analysis.result import Forecast
from comptonpol.analysis.scatters import Scatters
from comptonpol.analysis.selection import Selection
from comptonpol.errors import InputError
from comptonpol.events import Events


def forecast(
    response: Response,
    counts: float,
    background: Background | None = None,
    *,
    method: str = "mlm",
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
    if not 0 < counts < math.inf:
        raise InputError(f"The source counts must be positive, not {counts:g}.")
    basis, given = response.basis_for(response.source), selection or Selection()
    typical = response.unpolarized or example
    if not typical:
        raise InputError("A forecast for an ideal response needs example events for the source's spectrum.")
    everything = References.gather(
        response, background, basis, Scatters.of(typical, basis), holds_background=False
    )
    per_reference_event = counts / len(everything.unpolarized)
    references = everything.select(given)
    selection = choose_cuts(method, references, per_reference_event * len(references.unpolarized), given)
    references = references.select(selection)
    total = per_reference_event * len(references.unpolarized) + references.background_counts
    prepared = Prepared.of(method, references, selection, total, binning)
    warnings = (*response.warnings, *checks.reference_warnings(prepared.estimator, prepared.null))
    return Forecast(**prepared.sensitivity(trials, seed), warnings=warnings)

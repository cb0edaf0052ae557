"""The sensitivity of an observation that has not been made."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from comptonpol.analysis.checks.references import method_warnings
from comptonpol.analysis.inputs import FitInputs
from comptonpol.analysis.results.result import Forecast
from comptonpol.analysis.samples.response import Response
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.turning.frame import Frame
from comptonpol.analysis.uncertainty.tail import Tail
from comptonpol.data.attitude import in_frame_of
from comptonpol.data.background import Background
from comptonpol.data.events import Events
from comptonpol.errors import InputError
from comptonpol.findings import coded, in_order


def forecasts(
    response: Response,
    counts: Sequence[float],
    background: Background | None,
    method: str,
    selection: Selection,
    example: Events | None,
    binning: str,
    trials: int,
    seed: int,
    floor: float,
) -> Iterator[Forecast]:
    """One for each number of source events before any cut."""
    typical = response.unpolarized[:1000] if response.unpolarized else example
    if not typical:
        raise InputError("A forecast for an ideal response needs `example` events for the source's spectrum.")
    background = background and replace(
        background, events=in_frame_of(background.events, response.source, None)
    )
    inputs = FitInputs(response, background, Frame.towards(response.source), binning)
    references = inputs.samples(typical, [method], holds_background=False)[1][method].references
    for source_counts in counts:
        expected = inputs.expect(method, references, source_counts, selection)
        warnings = method_warnings(expected.method, expected.estimator, expected.null, expected.null)
        yield replace(
            expected.forecast(trials, seed, Tail(expected.estimator), floor),
            _findings=in_order([*coded("references", response.warnings), *warnings]),
        )

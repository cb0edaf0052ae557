"""The analysis repeated over stated errors in the source's direction and spectrum."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from comptonpol.analysis.fit import measure
from comptonpol.analysis.inputs import FitInputs
from comptonpol.analysis.results.result import Result, Systematic
from comptonpol.data.events import Events
from comptonpol.errors import InputError
from comptonpol.frames.conventions import stokes
from comptonpol.frames.source import Source
from comptonpol.io.beams import load_spectrum
from comptonpol.physics.spectra import Spectrum
from comptonpol.runtime.arrays import Array
from comptonpol.workflow.options import Options
from comptonpol.workflow.references import reference_exposure, simulate_response

_LARGEST_POSITION_ERROR, _LARGEST_INDEX_ERROR = 30, 3


def with_systematics(
    results: Sequence[Result], events: Events, setting: FitInputs, options: Options
) -> list[Result]:
    """Each repeat simulates new references of the same size, and keeps the cuts."""
    instrument, view = options.simulated, setting.view
    photons = round((setting.response.fluence or 0) * instrument.beam_area)
    shifts: list[dict[str, Array]] = [{} for _ in results]
    for name, source, spectrum in _variations(setting, options):
        exposure = reference_exposure(source, spectrum, options, events)
        response = simulate_response(instrument, exposure, counts=0, photons=photons, seed=options.seed)
        # In the first source's axes, so that a turn of the convention's own zero is no error.
        moved = replace(view, source=source, reported=view.reported.carried_to(source))
        varied = FitInputs(response, setting.background, moved, setting.binning)
        samples = varied.samples(events, [result.method for result in results])
        for result, own in zip(results, shifts, strict=True):
            ready = varied.prepare(result.method, samples[result.method], result.selection)
            other = measure(varied, *ready, trials=0, seed=0)
            own[name] = np.subtract((other.q, other.u), (result.q, result.u))
    return [
        replace(result, systematic=_summarise(result, own))
        for result, own in zip(results, shifts, strict=True)
    ]


def _variations(setting: FitInputs, options: Options) -> Iterator[tuple[str, Source, Spectrum]]:
    """In pairs, plus and then minus."""
    spectrum, basis = load_spectrum(options.spectrum or ""), setting.basis
    if (options.position_error or 0) > _LARGEST_POSITION_ERROR or (
        options.index_error or 0
    ) > _LARGEST_INDEX_ERROR:
        raise InputError(
            f"Keep --position-error within {_LARGEST_POSITION_ERROR} deg and --index-error within "
            f"{_LARGEST_INDEX_ERROR}."
        )
    if options.index_error and np.ptp(spectrum.energy) == 0:
        raise InputError("A line has no photon index. Drop --index-error.")
    if options.position_error:
        step = math.tan(math.radians(options.position_error))
        for across in (basis.zero, -basis.zero, basis.ninety, -basis.ninety):
            source = setting.source.moved_to(basis.towards_source + step * across)
            yield f"source {source}", source, spectrum
    for change in (options.index_error, -options.index_error) if options.index_error else ():
        yield f"index {change:+g}", setting.source, spectrum.tilted(change)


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

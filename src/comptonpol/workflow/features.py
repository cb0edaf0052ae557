"""Which arguments cannot be used with which data or references. The manual has the same as a table."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from comptonpol.analysis.azimuths.response import BinnedResponse
from comptonpol.analysis.samples.response import Response
from comptonpol.analysis.samples.selection import Selection
from comptonpol.arguments import listed
from comptonpol.data.events import Events
from comptonpol.errors import InputError
from comptonpol.frames.source import Source
from comptonpol.physics.spectra import Spectrum
from comptonpol.physics.spectral_forms import SpectralForm
from comptonpol.workflow.references import SimulatedResponse


class Limit(NamedTuple):
    """Why some arguments are refused, and what would serve in place of dropping them."""

    reason: str
    arguments: tuple[str, ...]
    cure: str = ""


FITTED_SCALE, AUTO = "background_scale='fit'", "source='auto'"
TRUE_ENERGY_ARGUMENTS = "true_energy_bins", "models='energy-step'", "models='energy-slope'"
_SIMULATE = "use `simulate_response`"
_OF_WHOLE_EVENTS = (
    *("energy_bins", "energy", "scatter_angle_deg", "arm_deg", "min_distance", "horizon_deg"),
    *("position_error_deg", "index_error", "fit_spectrum", "orientation", "max_off_axis_deg"),
    *("self_background", FITTED_SCALE, AUTO),
)
AZIMUTHS = Limit(
    "These data have only azimuths, and a response for all of them.",
    (*_OF_WHOLE_EVENTS, *TRUE_ENERGY_ARGUMENTS),
)
STOKES_POINTS = Limit(
    "A table of Stokes points is fitted as it stands: it has no events, and needs no response.",
    (
        *_OF_WHOLE_EVENTS,
        *("true_energy_bins", "time_bins", "phase_bins", "grid", "method", "binning='paper'", "mend=False"),
        *("response", "modulation_factor", "bin_groups", "columns", "detector_effects"),
        *("on", "off", "off_phase", "fold", "good_times", "background", "background_scale"),
        *("background_counts", "background_scale_error", "background_order"),
    ),
)
WHOLE_EVENTS = Limit(
    "These data are whole events, not azimuths alone.",
    ("modulation_factor", "bin_groups"),
    "give them references, or `response='ideal'`",
)
ANGLES = Limit(
    "A table of ready-made angles has no ARM, and no cones in the instrument frame.",
    ("arm_deg", "horizon_deg", "self_background", FITTED_SCALE, AUTO),
)
NEAR_SOURCE = Limit(
    "The background from the observation itself is for a far source.",
    ("self_background",),
    "give a near one `background` or `off`",
)
IDEAL = Limit(
    "An ideal response has no simulations that show the source's ARM and the instrument's azimuths.",
    ("horizon_deg", "self_background", FITTED_SCALE),
    _SIMULATE,
)
SUBTRACTED = Limit("The references' background was subtracted.", ("self_background",), _SIMULATE)
NOT_SIMULATED = Limit(
    "These references cannot be simulated for other directions.", ("position_error_deg",), _SIMULATE
)
NO_SIMULATED_RUNS = Limit(
    "These references lack the simulator's polarized runs, with the true energies of their photons.",
    ("index_error",),
    f"{_SIMULATE}, or a response that was stored from it in version 2 of the format",
)
NO_SPECTRUM = Limit(
    "These references do not hold their photons' true energies and their spectrum.",
    ("fit_spectrum",),
    f"{_SIMULATE}, or a response that this version stored from it",
)
NO_FORM = Limit(
    "The spectrum is no powerlaw, cutoff or band.", ("fit_spectrum",), "give one as `spectrum`, to start from"
)
NO_TRUE_ENERGIES = Limit(
    "These references lack polarized runs with the true energies of their photons.",
    TRUE_ENERGY_ARGUMENTS,
    f"{_SIMULATE}, or a response that this version stored from it. `energy_bins` need only measured energies",
)
ONE_ENERGY = Limit("A line has only one true energy.", TRUE_ENERGY_ARGUMENTS)
MODEL_NEEDS = {
    "time": (
        "the time, which is not known for these data. It needs events with times, and for a turning "
        "instrument references that were simulated along the same orientation, as those of "
        "`simulate_response` are."
    ),
    "energy": (
        "the true energy, which is not known for these data. It needs Compton events, and polarized "
        "references that hold their photons' true energies, as those of `simulate_response` do."
    ),
    "phase": "a pulsar's phase, which these data lack. Give the events a column `phase`, or give `fold`.",
}
"""By axis, what a model that depends on it needs of the data."""
LINE = Limit("A line has no photon index.", ("index_error",))


def require_compatible(limits: Iterable[Limit], arguments: Mapping[str, object]) -> None:
    """Refuse the first of the arguments, by name, that one of the limits rules out."""
    selection = arguments.get("selection")
    given = {**arguments, **(vars(selection) if isinstance(selection, Selection) else {})}
    # A word that stands for a number or a direction is an argument of its own, such as source='auto'.
    used = {f"{name}='{value.strip().lower()}'" for name, value in given.items() if isinstance(value, str)}
    used |= {name for name, value in given.items() if value is not None and not _is_off(name, value)}
    used |= {f"{name}=False" for name, value in given.items() if value is False}
    models = given.get("models") or []
    models = models.values() if isinstance(models, Mapping) else listed(models)
    used |= {f"models='{str(one).partition(':')[0].strip().lower()}'" for one in models}
    for limit in limits:
        for name in filter(used.__contains__, limit.arguments):
            raise InputError(f"{limit.reason} Drop `{name}`{limit.cure and f', or {limit.cure}'}.")


def limits_of_data(events: Events, source: Source | None = None) -> Iterator[Limit]:
    if events.polarimeter:
        yield AZIMUTHS
        return
    yield WHOLE_EVENTS
    if events.azimuth is not None:
        yield ANGLES
    if source and source.distance:
        yield NEAR_SOURCE


def limits_of_response(response: Response | BinnedResponse) -> Iterator[Limit]:
    if isinstance(response, BinnedResponse):
        yield AZIMUTHS
        return
    if response.unpolarized is None:
        yield IDEAL
    if any(run.variance is not None for run in response.runs):
        yield SUBTRACTED
    if not isinstance(response, SimulatedResponse):
        yield NOT_SIMULATED
    if not response.opposite or any(run.true_energy is None for run in response.runs[1:]):
        yield NO_SIMULATED_RUNS
    elif np.ptp(response.runs[1]["true_energy"]) == 0:
        yield LINE
    if not response.has_true_energies or len(response.runs) < 2:
        yield NO_TRUE_ENERGIES
    elif np.ptp(response.runs[0]["true_energy"]) == 0:
        yield ONE_ENERGY
    if response.spectrum is None or not response.has_true_energies:
        yield NO_SPECTRUM
    else:
        yield from limits_of_spectrum(response.spectrum)


def limits_of_spectrum(spectrum: Spectrum) -> Iterator[Limit]:
    if np.ptp(spectrum.energy) == 0:
        yield from (LINE, ONE_ENERGY)
    if SpectralForm.of(spectrum) is None:
        yield NO_FORM


def _is_off(name: str, value: object) -> bool:
    """Whether it is a switch that is off, or an error of zero."""
    is_error = "error" in name and isinstance(value, int | float)
    return (is_error or isinstance(value, bool | np.bool_)) and not value

"""Whether the user's polarized runs are as polarized as they are taken to be. Every fraction scales with it.

An event that misses the source by little, and has a long lever arm, is measured nearly exactly by any
instrument. Such events of a fully polarized beam show most of the Klein-Nishina modulation, and never more.
"""

import math

import numpy as np

from comptonpol.analysis.samples.response import MIN_REFERENCE_EVENTS, Response
from comptonpol.analysis.samples.scatters import PEAK_WIDTH, Scatters
from comptonpol.analysis.uncertainty.matching import MatchedPolarization
from comptonpol.errors import InputError
from comptonpol.runtime.arrays import Array, thinned

# The built-in instruments show 0.9 or more at a few hundred keV, as docs/validation.md lists.
_LEAST_SHARE = 0.8
# A run that falls short costs the user one option. One that shows too much can only be corrected.
_SHORT_SIGMAS, _ONE_RUN_SIGMAS, _EXCESS_SIGMAS = 2, 3, 4
# Instruments respond a little differently to different angles.
_SLACK = 0.1
_MOST_EVENTS = 200_000


def modulation_shares(response: Response) -> tuple[Array, Array]:
    """The share of the Klein-Nishina modulation in each polarized run's best events, and its error."""
    unpolarized, *runs = (thinned(run, _MOST_EVENTS) for run in response.scatters)
    has_lever_arms = all(run.distance is not None for run in (unpolarized, *runs))

    def best(run: Scatters) -> Array:
        """The two scores and the count weight of each event."""
        is_good = np.abs(run.arm) < PEAK_WIDTH
        if has_lever_arms and unpolarized.distance is not None:
            is_good &= run.distance >= np.median(unpolarized.distance)
        # A small run has few to spare.
        run = run.where(is_good) if np.count_nonzero(is_good) >= MIN_REFERENCE_EVENTS / 4 else run
        return np.vstack([run.mu * run.harmonic, np.ones(len(run))])

    reference, shares, errors = best(unpolarized), [], []
    products = reference @ np.roll(reference, 1, axis=0).T
    for scores in map(best, runs):
        match = MatchedPolarization(scores.sum(axis=1), products)
        variance = np.sum((match.sample_influence @ scores) ** 2) / 2
        shares.append(np.hypot(*match.z))
        errors.append(math.sqrt(variance * (1 + scores.shape[1] / reference.shape[1])))
    return np.array(shares), np.array(errors)


def require_credible_beam(response: Response) -> None:
    """Refuse runs that show more modulation than their fraction allows, or too little with none stated."""
    if not response.polarized or response.opposite:
        return
    shares, errors = modulation_shares(response)
    fraction, stated_error = response.polarized_fraction, response.polarized_fraction_error
    names = " and ".join(run.name for run in response.polarized)
    mean, error = np.average(shares, weights=errors**-2), np.sum(errors**-2) ** -0.5
    shown = ", ".join(f"{share:.2f} +- {own:.2f}" for share, own in zip(shares, errors, strict=True))
    seen = f"The best measured events of {names} show {shown} of the modulation of a fully polarized beam."
    if mean > (1 + _SLACK) * fraction + _EXCESS_SIGMAS * math.hypot(error, stated_error or 0):
        raise InputError(
            f"{seen} A beam that is polarized by {fraction:g} cannot give so much. Check "
            "`polarized_fraction`, and that the unpolarized run has the same instrument, direction and "
            "spectrum."
        )
    is_short = mean + _SHORT_SIGMAS * error < _LEAST_SHARE or np.any(
        shares + _ONE_RUN_SIGMAS * errors < _LEAST_SHARE - _SLACK
    )
    if is_short and stated_error is None:
        raise InputError(
            f"{seen} If their beam was only partly polarized, every fraction would come out too high. Make "
            "the response with that beam's fraction as `polarized_fraction`. Give 1 if it was fully "
            "polarized, and the instrument loses that much."
        )

"""Whether forecasts hold under far more background than source: `mdp` and `scan` against simulated fits.

Usage: python benchmarks/long_exposures.py [ROUNDS]

The sky is simulated once, for twice the exposure. Each round deals its events at random to the observation
and to the background's sample. The difference between two such halves scatters exactly as that between two
independent runs does, so the pool's size fakes nothing. The sample's noise doubles the variance, which
neither forecast counts, so the scatter is divided by the root of 2.
"""

import math
import sys

import numpy as np
from common import METHODS, arm, stokes
from measuring import print_table
from pools import without_times

import comptonpol as cp

SOURCE, SKY = cp.Source.local(20, 0), "orbit"
BEAM = {"instrument": "germanium-array", "source": SOURCE, "spectrum": "powerlaw:2.2,100,5000"}
# The cut on the ARM keeps the fits short.
CUTS = cp.Selection(energy=(200, 500), arm_deg=10)
DURATIONS, TARGET_MDP = (1e4, 1e5), 0.5
FRACTION, ANGLE_DEG = 0.6, 30
SECONDS_AT_ONCE, SOURCE_POOL_FLUENCE = 1e4, 20_000
SIGMAS_IN_MDP = math.sqrt(2 * math.log(100))


def selected(events):
    low, high = CUTS.energy
    is_in_band = (events.energy >= low) & (events.energy < high)
    return without_times(events[is_in_band & (abs(arm(events, SOURCE)) <= math.radians(CUTS.arm_deg))])


def cut_response(fluence):
    """References that are cut like the data, so that the fits have no mismatch to mend."""
    # A simulated unpolarized run holds the events of its polarized ones, so those come from another seed.
    first = cp.simulate_response(**BEAM, fluence=fluence)
    second = cp.simulate_response(**BEAM, fluence=2 * fluence, seed=1)
    polarized = list(map(selected, second.polarized))
    return cp.Response.from_events(
        selected(first.unpolarized), SOURCE, polarized=polarized, polarized_angles_deg=(0, 45)
    )


def sky_for(seconds):
    pieces = [
        selected(cp.simulate(BEAM["instrument"], sky=SKY, duration=SECONDS_AT_ONCE, seed=100 + piece))
        for piece in range(round(seconds / SECONDS_AT_ONCE))
    ]
    return cp.Events.concatenate(pieces)


def fits(sources, duration, fluence, rounds):
    """By method: q and u less their true values, and their stated error. Every other source is polarized."""
    rng, sky = np.random.default_rng(0), sky_for(2 * duration)
    response = cut_response(fluence)
    found = {method: [] for method in METHODS}
    for number in range(rounds):
        fraction = FRACTION * (number % 2)
        pool, is_on = sources[fraction], rng.random(len(sky)) < 0.5
        source = pool[rng.random(len(pool)) < fluence / SOURCE_POOL_FLUENCE]
        background = cp.Background.from_events(sky[~is_on], scale=1)
        observation = cp.Observation(cp.Events.concatenate([source, sky[is_on]]), background=background)
        for method, result in cp.analyse(observation, response, selection=CUTS, trials=0).results.items():
            miss = np.array([result.q, result.u]) - stokes(fraction, ANGLE_DEG)
            found[method].append([*miss, math.sqrt(np.trace(result.covariance) / 2)])
    return {method: np.array(rows) for method, rows in found.items()}


def rows(rounds):
    sources = {
        fraction: selected(
            cp.simulate(**BEAM, fluence=SOURCE_POOL_FLUENCE, polarization=(fraction, ANGLE_DEG), seed=seed)
        )
        for seed, fraction in enumerate((0, FRACTION), 1)
    }
    scan = cp.scan(**BEAM, sky=SKY, selection=CUTS, over={"duration": DURATIONS}, target_mdp=TARGET_MDP)
    for duration, point in zip(DURATIONS, scan.rows, strict=True):
        fluence = point["fluence"]
        response = cp.simulate_response(**BEAM, fluence=fluence)
        forecasts = cp.sensitivity(response, fluence=fluence, sky=SKY, duration=duration, selection=CUTS)
        purity = point["source_counts"] / (point["source_counts"] + point["background_counts"])
        for method, own in fits(sources, duration, fluence, rounds).items():
            misses, errors = own[:, :2], own[:, 2:]
            along = misses[1::2] @ stokes(1, ANGLE_DEG)
            yield [
                f"{duration:,.0f}",
                f"{purity:.4f}",
                f"`{method}`",
                f"{forecasts.results[method].mdp99:.3f}",
                f"{point['mdp99'][method]:.3f}",
                f"{SIGMAS_IN_MDP * math.sqrt(np.mean(misses**2) / 2):.3f}",
                f"{math.sqrt(np.mean((misses / errors) ** 2)):.2f}",
                f"{FRACTION + along.mean():.2f} +- {along.std() / math.sqrt(len(along)):.2f}",
            ]


if __name__ == "__main__":
    headings = ["seconds", "purity", "method", "`mdp`", "`scan`", "fits", "scatter over stated error"]
    print_table([*headings, f"mean for {FRACTION}"], rows(int(sys.argv[1]) if sys.argv[1:] else 200))

"""Do the intervals hold when the stated position and spectrum are off by their stated errors?

Usage: python benchmarks/stated_errors.py [ROUNDS]

The fit is always given the same position and index. Each burst's true ones are drawn about those.
"""

import sys
import tempfile
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from common import METHODS
from measuring import print_table

import comptonpol as cp

INSTRUMENT, INDEX, FRACTION = "germanium-array", 1.8, 0.6
ZENITH_DEG, SECONDS, RESPONSES = 30, 10, 5
# The declination, the errors of position and index, and the fluence.
CASES = ((10, 2, 0.2, 40), (80, 2, 0.2, 40), (30, 5, 0.3, 100))


def spectrum(index):
    return f"powerlaw:{index},100,1500"


def write_attitude(path, source):
    """An instrument that stands still, with the source off its axis."""
    z_axis, x_axis = (
        source.directional_offset_by(50 * u.deg, angle * u.deg).galactic
        for angle in (ZENITH_DEG, ZENITH_DEG + 90)
    )
    axes = f"{x_axis.b.deg} {x_axis.l.deg} {z_axis.b.deg} {z_axis.l.deg}"
    path.write_text(f"Type OrientationsGalactic\nOG 0 {axes}\nOG {5 * SECONDS} {axes}\n")
    return path


def one_burst(stated, attitude, case, fraction, seed, responses):
    """The result of each method, and the true angle. The bursts take turns with a few responses."""
    _, position_error, index_error, fluence = case
    rng = np.random.default_rng(seed)
    east, north = rng.normal(0, position_error, 2)
    true = stated.directional_offset_by(np.arctan2(east, north) * u.rad, np.hypot(east, north) * u.deg)
    angle_deg = rng.uniform(0, 180)
    events = cp.simulate(
        INSTRUMENT,
        true,
        spectrum(rng.normal(INDEX, index_error)),
        fluence=fluence,
        polarization=(fraction, angle_deg),
        light_curve=f"flat:0,{SECONDS}",
        sky="balloon",
        sky_scale=0.5,
        orientation=attitude,
        seed=seed,
    )
    observation = cp.Observation(events, on=(0, SECONDS), off=(SECONDS, 5 * SECONDS))
    # The references of the other directions take the seeds that follow.
    turn = 10 * (seed % RESPONSES)
    if turn not in responses:
        responses[turn] = cp.simulate_response(
            INSTRUMENT, stated, spectrum(INDEX), observation=observation, seed=turn
        )
    analysis = cp.analyse(
        observation,
        responses[turn],
        position_error_deg=position_error,
        index_error=index_error,
        trials=0,
        seed=turn,
    )
    return analysis.results, angle_deg


def holds_angle(result, angle_deg):
    low, high = result.angle_interval_deg
    return (angle_deg - low) % 180 <= high - low


def per_cent(bursts, test):
    return ", ".join(
        f"{100 * np.mean([test(results[name], angle) for results, angle in bursts]):.0f}" for name in METHODS
    )


def rows(rounds, folder):
    for number, case in enumerate(CASES):
        stated = SkyCoord(200 * u.deg, case[0] * u.deg)
        attitude = write_attitude(folder / "attitude.ori", stated)
        first, responses = 2 * rounds * number + 1000, {}
        bursts = [
            one_burst(stated, attitude, case, FRACTION, first + seed, responses) for seed in range(rounds)
        ]
        nulls = [
            one_burst(stated, attitude, case, 0, first + rounds + seed, responses)
            for seed in range(rounds // 2)
        ]
        best = [results["weighted"] for results, _ in bursts]
        yield (
            f"{case[0]}",
            f"{case[1]} deg, {case[2]}",
            f"{np.mean([one.source_counts for one in best]):,.0f}",
            f"{np.median([np.diff(one.fraction_interval) / 2 for one in best]):.3f}, "
            f"{np.median([np.diff(one.angle_interval_deg) / 2 for one in best]):.1f} deg",
            per_cent(bursts, lambda one, _: one.fraction_interval[0] <= FRACTION <= one.fraction_interval[1]),
            per_cent(bursts, holds_angle),
            per_cent(nulls, lambda one, _: one.detected),
        )


if __name__ == "__main__":
    headings = ["declination", "stated errors", "counts", "errors"]
    headings += ["fraction covered (%)", "angle covered (%)", "unpolarized, detected (%)"]
    with tempfile.TemporaryDirectory() as folder:
        print_table(headings, rows(int(sys.argv[1]) if sys.argv[1:] else 200, Path(folder)))

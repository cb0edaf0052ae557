"""What `--self-background` makes of an unpolarized source on a background that is far from even.

Usage: python benchmarks/lopsided_sky.py [EVENTS]. The source gives 5 % of them.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from flights import INSTRUMENT, PHOTONS_PER_EVENT, SECONDS, SOURCE, SPECTRUM, write_orientation
from measuring import print_table

import comptonpol as cp

PURITY = 0.05
# Zenith angles in the instrument frame, of a glow that goes as E^-2.
BANDS = {
    "the lower half of the sky alone": (90, 180),
    "a band 20 deg wide that ends 16 deg from the source": (60, 80),
}
# Galactic (l, b) of sources that stay on the sky, and their share of all events.
OTHERS = {
    "balloon, and a glow 50 deg away with half of the events": (
        [(longitude, latitude) for longitude in range(0, 75, 15) for latitude in (25, 35, 45, 55)],
        0.5,
    ),
    "balloon, and an equal source 30 deg away": ([(0, 60)], PURITY),
    "balloon, and an equal source 15 deg away": ([(0, 75)], PURITY),
}


def sky_events(sky, counts, orientation):
    beam = {"instrument": INSTRUMENT, "sky": sky, "orientation": orientation}
    rate = len(cp.simulate(**beam, sky_scale=0.02, seed=1)) / 0.02
    return cp.simulate(**beam, sky_scale=counts / rate)


def source_events(source, counts, orientation):
    return cp.simulate(
        INSTRUMENT, source, SPECTRUM, photons=PHOTONS_PER_EVENT * counts, orientation=orientation
    )


def backgrounds(folder, counts, orientation):
    balloon = sky_events("balloon", counts, orientation)
    yield "balloon", [balloon]
    for name, (low, high) in BANDS.items():
        (folder / "sky.txt").write_text(f"{low} {high} 100 1e-3\n{low} {high} 3000 1.1e-6\n")
        yield name, [sky_events(folder / "sky.txt", counts, orientation)]
    for name, (places, share) in OTHERS.items():
        others = [
            source_events("galactic:{},{}".format(*place), share * counts / len(places), orientation)
            for place in places
        ]
        yield name, [balloon[np.random.default_rng(0).random(len(balloon)) > share], *others]


def rows(folder, motion, counts):
    orientation = write_orientation(folder / "flight.ori", motion)
    source = source_events(SOURCE, PURITY * counts, orientation)
    response = cp.simulate_response(
        INSTRUMENT,
        SOURCE,
        SPECTRUM,
        observation=cp.Observation(source),
        photons=4 * PHOTONS_PER_EVENT * len(source),
    )
    for name, parts in backgrounds(folder, (1 - PURITY) * counts, orientation):
        events = replace(cp.Events.concatenate([source, *parts]), good_time=None)
        try:
            analysis = cp.analyse(cp.Observation(events, on=(0, SECONDS), self_background=True), response)
        except cp.InputError as error:
            print(error, file=sys.stderr)
            yield [motion, name, "refused", "", "", ""]
            continue
        results = analysis.results.values()
        sigmas = [
            np.sqrt([one.q, one.u] @ np.linalg.solve(one.covariance, [one.q, one.u])) for one in results
        ]
        first = analysis.results["weighted"]
        yield [
            motion,
            name,
            f"{first.fraction:.2f}",
            f"{np.sqrt(np.trace(first.covariance) / 2):.2f}",
            ", ".join(f"{one:.1f}" for one in sigmas),
            "yes" if any("background is uneven" in text for text in analysis.warnings) else "no",
        ]


if __name__ == "__main__":
    counts = float(sys.argv[1]) if sys.argv[1:] else 500_000
    with tempfile.TemporaryDirectory() as scratch:
        print_table(
            ["instrument", "background", "fraction", "error", "in errors", "warns"],
            (row for motion in ("fixed", "slewing") for row in rows(Path(scratch), motion, counts)),
        )

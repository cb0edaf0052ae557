"""A source at 30 cm: is it recovered, and what does it cost to take it for a far one?

Usage: python benchmarks/near_source.py [INSTRUMENT...]
"""

import sys

import numpy as np
from common import stokes
from measuring import print_table

import comptonpol as cp

NEAR, FAR = cp.Source.local(30, 40, 30), cp.Source.local(30, 40)
SPECTRUM, COUNTS, ANGLE_DEG = "mono:356", 100_000, 20


def rows(name):
    near, far = (cp.simulate_response(name, source, SPECTRUM, counts=COUNTS / 2) for source in (NEAR, FAR))
    ways = {
        "with the distance": near,
        "near references, no distance": cp.Response(
            FAR, near.unpolarized, near.polarized, near.polarized_angles, opposite=near.opposite
        ),
        "far references": far,
    }
    fluence = COUNTS / near.effective_area_cm2
    data = {
        fraction: cp.simulate(name, NEAR, SPECTRUM, fluence=fluence, polarization=(fraction, ANGLE_DEG))
        for fraction in (0, 0.6)
    }
    for way, response in ways.items():
        cells = [f"`{name}`", way]
        for fraction, events in data.items():
            results = cp.analyse(cp.Observation(events), response, trials=0).results.values()
            truth = stokes(fraction, ANGLE_DEG)
            cells.append(", ".join(f"{np.hypot(one.q - truth[0], one.u - truth[1]):.3f}" for one in results))
            cells.append(", ".join(one.verdict for one in results))
        noise = (np.sqrt(np.trace(one.covariance) / 2 - one.systematic_error**2) for one in results)
        yield [
            *cells,
            *(
                ", ".join(f"{x:.3f}" for x in each)
                for each in (noise, [one.systematic_error for one in results])
            ),
        ]


if __name__ == "__main__":
    headings = [
        "instrument",
        "analysed",
        "miss at 0",
        "verdict",
        "miss at 0.6",
        "verdict",
        "noise",
        "systematic",
    ]
    print_table(
        headings, (row for name in sys.argv[1:] or ["germanium-array", "cosi-balloon"] for row in rows(name))
    )

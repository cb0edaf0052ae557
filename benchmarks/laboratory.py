"""A measured unpolarized run whose background is subtracted: the bias and the errors that are left.

Usage: python benchmarks/laboratory.py [ROUNDS]. The source is a line at 356 keV, a metre away. The room is a
continuum from one side, which by itself looks polarized. The data are clean, and twice the reference's size.
"""

import sys
from dataclasses import replace

import numpy as np
from measuring import print_table
from pools import draw

import comptonpol as cp

INSTRUMENT, SOURCE, LINE, COUNTS = "germanium-array", "local:20,0,100", "mono:356", 10_000
# The room's events for each of the source's, and the run's live time over that of the room's own run.
CASES = ((0.2, 1), (1, 0.25), (1, 1))


def pool(*beam, **options):
    return replace(cp.simulate(INSTRUMENT, *beam, **options), time=None)


def rows(rounds):
    source, room = pool(SOURCE, LINE, photons=3e6), pool("local:75,40", "powerlaw:1.5,80,2000", photons=3e6)
    polarized = [pool(SOURCE, LINE, photons=3e5, polarization=(1, angle)) for angle in (0, 45)]
    rng = np.random.default_rng(0)

    def fit(response):
        result = cp.fit(draw(source, 2 * COUNTS, rng), response, trials=0)
        return result.q, result.u, np.sqrt(np.trace(result.covariance) / 2), result.detected

    for share, scale in CASES:
        found, plain = [], []
        for _ in range(rounds):
            parts = draw(source, rng.poisson(COUNTS), rng), draw(room, rng.poisson(share * COUNTS), rng)
            run = replace(cp.Events.concatenate(parts), true_fraction=None)
            run = run[rng.permutation(len(run))]
            options = {
                "unpolarized_background": draw(room, rng.poisson(share * COUNTS / scale), rng),
                "unpolarized_background_scale": scale,
            }
            found.append(fit(cp.make_response(run, SOURCE, polarized=polarized, **options)))
            plain.append(fit(cp.make_response(run, SOURCE, polarized=polarized))[:2])
        q, u, error, detected = np.transpose(found)
        yield [
            f"{share:g}",
            f"{scale:g}",
            f"{np.hypot(*np.mean(plain, axis=0)):.3f}",
            f"{np.hypot(q.mean(), u.mean()):.3f} +- {np.sqrt((q.var() + u.var()) / 2 / rounds):.3f}",
            f"{np.median(error):.3f}",
            f"{np.sqrt(np.mean((q**2 + u**2) / error**2) / 2):.2f}",
            f"{detected.sum():.0f} of {rounds}",
        ]


if __name__ == "__main__":
    headings = [
        "room over source",
        "scale",
        "false fraction",
        "after subtraction",
        "error",
        "scatter over error",
        "detected",
    ]
    print_table(headings, rows(int(sys.argv[1]) if sys.argv[1:] else 100))

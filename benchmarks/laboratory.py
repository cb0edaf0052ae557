"""A measured unpolarized run whose background is subtracted: the bias and the errors that are left.

Usage: python benchmarks/laboratory.py. The source is a line at 356 keV, a metre away. The room is a
continuum from one side, which by itself looks polarized. The data are clean, and twice the reference's size.
"""

from dataclasses import replace

import numpy as np
from common import METHODS
from measuring import print_table
from pools import draw

import comptonpol as cp

INSTRUMENT, SOURCE, LINE = "germanium-array", "local:20,0,100", "mono:356"
# The source's events in the run; the room's for each of them; the run's live time over that of the room's
# own run; and the rounds.
CASES = ((10_000, 0.2, 1, 100), (10_000, 1, 0.25, 100), (10_000, 1, 1, 100), (200_000, 1, 1, 20))


def pool(*beam, **options):
    return replace(cp.simulate(INSTRUMENT, *beam, **options), time=None)


def rows():
    source, room = pool(SOURCE, LINE, photons=1e7), pool("local:75,40", "powerlaw:1.5,80,2000", photons=2e7)
    polarized = [pool(SOURCE, LINE, photons=2e5, polarization=(1, angle)) for angle in (0, 45)]
    rng = np.random.default_rng(0)

    def fit(data, response, method):
        result = cp.fit(data, response, method=method, trials=0)
        return result.q, result.u, np.sqrt(np.trace(result.covariance) / 2), result.detected

    for counts, share, scale, rounds in CASES:
        found, plain = [], []
        for _ in range(rounds):
            parts = draw(source, rng.poisson(counts), rng), draw(room, rng.poisson(share * counts), rng)
            run = replace(cp.Events.concatenate(parts), true_fraction=None)
            run, data = run[rng.permutation(len(run))], draw(source, 2 * counts, rng)
            response = cp.make_response(
                run,
                SOURCE,
                polarized=polarized,
                unpolarized_background=draw(room, rng.poisson(share * counts / scale), rng),
                unpolarized_background_scale=scale,
            )
            found.append([fit(data, response, method) for method in METHODS])
            plain.append(fit(data, cp.make_response(run, SOURCE, polarized=polarized), "weighted")[:2])
        q, u, error, detected = np.transpose(found)
        yield [
            f"{counts:,}",
            f"{share:g}",
            f"{scale:g}",
            f"{np.hypot(*np.mean(plain, axis=0)):.3f}",
            _listed(np.hypot(q.mean(1), u.mean(1)), ".3f"),
            _listed(np.median(error, 1), ".3f"),
            _listed(np.sqrt(np.mean((q**2 + u**2) / error**2, 1) / 2), ".2f"),
            f"{_listed(detected.sum(1), '.0f')} of {rounds}",
        ]


def _listed(values, form):
    return ", ".join(format(value, form) for value in values)


if __name__ == "__main__":
    headings = ["counts", "room over source", "ratio of live times", "not subtracted", "after subtraction"]
    print_table([*headings, "error", "scatter over error", "detected"], rows())

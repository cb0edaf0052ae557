"""The closed form's significance against plain trials.

Usage: python benchmarks/significance.py [SHARE], with the share of the trials to run. All take 20 minutes.
"""

import sys

import numpy as np
from measuring import print_table
from pools import SOURCE, Pools, draw
from scipy.optimize import brentq
from scipy.stats import norm

import comptonpol as cp
from comptonpol.analysis.attitude.frame import Frame
from comptonpol.analysis.reduction.inputs import FitInputs
from comptonpol.analysis.uncertainty.tail import NullDistribution, sigmas
from comptonpol.analysis.uncertainty.trials import run_trials

SIGMAS = (norm.isf(0.01), 3, 4, 5)
# Method, source and background counts, trials.
CASES = [
    *((method, 30, 0, 1e7) for method in ("weighted", "mlm", "standard")),
    *((method, 60, 0, 1e8) for method in ("weighted", "mlm", "standard")),
    ("weighted", 60, 200, 1e8),
    ("weighted", 700, 1500, 1e7),
    ("weighted", 60_000, 0, 1e6),
    ("standard", 60_000, 0, 1e8),
]
_BATCH, _FEWEST = 5_000_000, 10


def set_up(pools, method, source_counts, background_counts, rng):
    background = None
    if background_counts:
        background = cp.Background.from_events(draw(pools.sky, 6000, rng), counts=background_counts)
    inputs = FitInputs(pools.response(max(20_000, 4 * source_counts), rng), background, Frame.towards(SOURCE))
    references = inputs.samples(pools.by_fraction[0][:1000], [method], holds_background=False)[1][
        method
    ].references
    return inputs.expect(method, references, source_counts, cp.Selection())


def chances(calibrated, trials, levels=SIGMAS):
    """How many trials reach the fractions at which the closed form gives those sigmas."""
    estimator, null = calibrated.estimator, calibrated.null

    def fraction_at(level):
        return brentq(
            lambda fraction: sigmas(NullDistribution(estimator).log_p(null, fraction)) - level,
            null.error,
            100 * null.error,
            rtol=1e-4,
        )

    fractions, reached = list(map(fraction_at, levels)), np.zeros(len(levels), int)
    for seed, first in enumerate(range(0, trials, _BATCH)):
        done = run_trials(estimator, null, min(_BATCH, trials - first), seed)
        reached += list(map(done.reaching, fractions))
    return reached


def rows(share):
    pools = Pools.of("germanium-array", [], 400_000)
    for number, (method, source, background, trials) in enumerate(CASES):
        trials = int(share * trials)
        reached = chances(set_up(pools, method, source, background, np.random.default_rng(number)), trials)
        cells = [
            f"{norm.isf(count / trials):.2f}" if count >= _FEWEST else f"({count} trials)"
            for count in reached
        ]
        yield [f"`{method}`", f"{source:,} + {background:,}", f"{trials:.0e}".replace("e+0", "e"), *cells]


if __name__ == "__main__":
    headings = ["method", "source + background", "trials", *(f"at {level:.3g}" for level in SIGMAS)]
    print_table(headings, rows(float(sys.argv[1]) if sys.argv[1:] else 1))

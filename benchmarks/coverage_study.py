"""Do the intervals cover, and do unpolarized sources pass the MDP once in a hundred?

Usage: python benchmarks/coverage_study.py [OBSERVATIONS [METHOD...]].
Each round draws new references, and with them one observation for each true fraction and number of counts.
Cuts and weights are chosen anew every time.
"""

import os
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
from common import METHODS
from pools import ANGLE_DEG, Pools, draw
from threadpoolctl import threadpool_limits

import comptonpol as cp

FRACTIONS, COUNTS = (0, 0.2, 0.5, 0.9), (100, 500, 20_000)
PURITY = 0.72
# No larger than the largest observation, so that their errors are put to the test.
RESPONSE_EVENTS, BACKGROUND_EVENTS = 16_000, 6_000
# A pool is its own truth to within sqrt(20,000 / POOL_EVENTS) of the smallest error.
POOL_EVENTS = 1_500_000
# The rank of the observation among 299 trials is exact at 1 %.
TRIALS = 299


def one_round(pools, seed, fractions=FRACTIONS, counts=COUNTS):
    """For each method, counts and fraction: whether each statement of the result was true."""
    rng = np.random.default_rng(seed)
    off = draw(pools.sky, rng.poisson(BACKGROUND_EVENTS), rng)
    response, outcomes = pools.response(RESPONSE_EVENTS, rng), {}
    for total in counts:
        background = cp.Background.from_events(off, scale=total * (1 - PURITY) / BACKGROUND_EVENTS)
        for fraction in fractions:
            events = pools.observation(fraction, total * PURITY, total * (1 - PURITY), rng)
            analysis = cp.analyse(
                cp.Observation(events, background=background),
                response,
                method=METHODS,
                trials=TRIALS if fraction == 0 else 0,
                seed=seed,
            )
            for method, result in analysis.results.items():
                low, high = result.fraction_interval
                first, last = result.angle_interval_deg
                outcomes[method, total, fraction] = {
                    "interval": low <= fraction <= high,
                    "limit": fraction <= result.upper_limit,
                    "angle": (ANGLE_DEG - first) % 180 <= last - first,
                    "passes": result.fraction > result.mdp99,
                }
    return outcomes


def rates(rounds):
    gathered = defaultdict(list)
    for outcomes in rounds:
        for cell, statements in outcomes.items():
            for name, is_true in statements.items():
                gathered[(*cell, name)].append(is_true)
    return gathered


def _round_on_shared_pools(seed):
    with threadpool_limits(1):
        return one_round(POOLS, seed)


def print_table(gathered):
    def row(method, total, name, fractions):
        return ", ".join(f"{100 * np.mean(gathered[method, total, f, name]):.1f}" for f in fractions)

    print(
        "| method | counts | 68 % interval | 90 % limit | 68 % angle | passes the MDP |\n" + "|---" * 6 + "|"
    )
    for method in METHODS:
        for total in COUNTS:
            cells = partial(row, method, total)
            columns = (
                cells("interval", FRACTIONS),
                cells("limit", FRACTIONS[1:]),
                cells("angle", FRACTIONS[1:]),
                cells("passes", [0]),
            )
            print(f"| `{method}` | {total:,} | {' | '.join(columns)} |")


if __name__ == "__main__":
    METHODS = sys.argv[2:] or METHODS
    POOLS = Pools.of("germanium-array", FRACTIONS, POOL_EVENTS)
    os.environ["COMPTONPOL_THREADS"] = "1"
    with ProcessPoolExecutor(mp_context=get_context("fork")) as workers:
        print_table(
            rates(
                workers.map(
                    _round_on_shared_pools, range(int(sys.argv[1]) if sys.argv[1:] else 2000), chunksize=5
                )
            )
        )

"""Are the results true on observations with gaps, dead time, the Earth and a turning instrument?

Usage: python benchmarks/exposure_study.py LOG [OBSERVATIONS [CASE...]], with the cases by number.
Each round draws new references, an unpolarized observation and one polarized by 0.6. Rounds are added to LOG
as they end, and a second run goes on from them. Delete LOG after a change to the code.
"""

import json
import math
import os
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from common import METHODS, stokes
from flights import ANGLE_DEG, INSTRUMENT, Flight
from measuring import print_table
from pools import simulate
from threadpoolctl import threadpool_limits

import comptonpol as cp

FRACTION = 0.6
LOSSES, CURVED = {"has_losses": True}, {"is_curved": True}
CASES = dict(
    enumerate(
        [
            Flight("fixed", "burst", "off", "files", **LOSSES, **CURVED, source_counts=2000),
            Flight("rolling", "burst", "off", "simulated", **LOSSES, source_counts=2000),
            Flight("slewing", "burst", "off", "simulated", **LOSSES, **CURVED, source_counts=2000),
            Flight("slewing", "burst", "off", "files", source_counts=1500),
            Flight("rolling", "steady", "sample", "files", **LOSSES, source_counts=3000),
            Flight("slewing", "steady", "sample", "files", **CURVED, source_counts=2000),
            Flight("slewing", "steady", "fitted", "files", **LOSSES, **CURVED, source_counts=3000),
            Flight(
                "slewing",
                "steady",
                "self",
                "simulated",
                **LOSSES,
                **CURVED,
                source_counts=6000,
                background_rate=50,
            ),
            Flight(
                "rolling",
                "steady",
                "self",
                "files",
                **LOSSES,
                **CURVED,
                source_counts=8000,
                background_rate=65,
            ),
            Flight("fixed", "steady", "self", "files", source_counts=4000, background_rate=40),
            Flight("slewing", "pulsar", "off-pulse", "files", **LOSSES, **CURVED, source_counts=3000),
        ],
        1,
    )
)
PHOTONS = 120_000
# Its own noise is then a tenth of an observation's.
POOL_EVENTS = 4_000_000


def one_round(case, pool, seed, photons=PHOTONS):
    """For each fraction and method: what the result said, or why there was none."""
    rng, outcomes = np.random.default_rng(seed), []
    with tempfile.TemporaryDirectory() as folder:
        runs = case.runs(folder, rng, photons) if case.references == "files" else None
        for fraction in (0, FRACTION):
            observation = case.observation(folder, pool, fraction, rng)
            try:
                analysis = cp.analyse(observation, case.response(observation, runs, rng, photons), trials=0)
            except cp.InputError as error:
                outcomes.append({"fraction": fraction, "refused": str(error)})
                continue
            on_source = analysis.to_dict()["events"]["on_source"]
            outcomes += [_outcome(result, fraction, on_source) for result in analysis.results.values()]
    return outcomes


def _outcome(result, fraction, on_source):
    truth = stokes(fraction, ANGLE_DEG)
    (low, high), (first, last) = result.fraction_interval, result.angle_interval_deg
    return {
        "fraction": fraction,
        "method": result.method,
        "miss": ([result.q, result.u] - truth).tolist(),
        "error": math.sqrt(np.trace(result.covariance) / 2),
        "result": {key: getattr(result, key) for key in ("q", "u", "covariance", "counts", "source_counts")},
        "detected": result.detected,
        "covers": low <= fraction <= high,
        "covers_angle": (ANGLE_DEG - first) % 180 <= last - first,
        "purity": result.source_counts / on_source,
        "warnings": [text for text in result.warnings if "too few events in the" not in text],
    }


def _logged_round(task):
    number, seed = task
    with threadpool_limits(1), tempfile.TemporaryDirectory() as os.environ["COMPTONPOL_CACHE"]:
        return {"case": number, "seed": seed, "outcomes": one_round(CASES[number], POOL, [number, seed])}


def print_results(rounds):
    cells, refused = defaultdict(list), defaultdict(int)
    for one in rounds:
        for outcome in one["outcomes"]:
            refused[one["case"]] += "refused" in outcome
            cells[one["case"], outcome["fraction"], outcome.get("method")].append(outcome)

    def row(number, case):
        def by_method(fraction, measure):
            return ", ".join(measure(cells[number, fraction, method]) for method in METHODS)

        def mean(outcomes, key):
            return np.mean([one[key] for one in outcomes], axis=0)

        first = cells[number, 0, "weighted"]
        return [
            f"{case.motion} {case.source}" + ", losses" * case.has_losses + ", curved" * case.is_curved,
            f"{case.background}, {case.references}",
            f"{len(first)}" + f" ({refused[number]} refused)" * bool(refused[number]),
            f"{mean(first, 'purity'):.2f}",
            f"{mean(first, 'error'):.2f}",
            by_method(0, lambda each: f"{np.hypot(*mean(each, 'miss')) / mean(each, 'error'):.2f}"),
            by_method(0, lambda each: f"{100 * mean(each, 'detected'):.1f}"),
            by_method(FRACTION, lambda each: f"{100 * mean(each, 'covers'):.0f}"),
            by_method(FRACTION, lambda each: f"{100 * mean(each, 'covers_angle'):.0f}"),
        ]

    headings = ["observation", "background, references", "rounds", "purity", "error", "bias", "detected (%)"]
    rows = (row(number, case) for number, case in CASES.items() if cells[number, 0, "weighted"])
    print_table([*headings, "fraction covered (%)", "angle covered (%)"], rows)


if __name__ == "__main__":
    log, (observations, *chosen) = Path(sys.argv[1]), [int(word) for word in sys.argv[2:]] or [200]
    rounds = [json.loads(line) for line in log.read_text().splitlines()] if log.exists() else []
    done = {(one["case"], one["seed"]) for one in rounds}
    tasks = [
        (number, seed)
        for seed in range(observations)
        for number in chosen or CASES
        if (number, seed) not in done
    ]
    if tasks:
        POOL = simulate(INSTRUMENT, POOL_EVENTS)
        os.environ["COMPTONPOL_THREADS"] = "1"
        with ProcessPoolExecutor(mp_context=get_context("fork")) as workers, log.open("a") as file:
            for one in workers.map(_logged_round, tasks):
                print(json.dumps(one), file=file, flush=True)
                rounds.append(one)
    print_results(rounds)

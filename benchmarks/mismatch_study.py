"""Does the verdict hold when the instrument is not its model?

Usage: python benchmarks/mismatch_study.py LOG [SHARE [CASE...]], with the share of the rounds to run and the
cases by number. Each case is added to LOG as it ends, and a second run goes on from there. Delete LOG after
a change to the code. Rounds take turns in having a background, and in knowing the instrument or only its
events.
"""

import json
import math
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from common import METHODS, stokes
from measuring import print_table
from mismatches import MISMATCHES, SPECTRUM, beam_of, simulated
from pools import ANGLE_DEG, REFERENCE_ANGLES_DEG, SOURCE, draw, response_from
from threadpoolctl import threadpool_limits

import comptonpol as cp

FRACTION = 0.6
# By fraction and source counts.
ROUNDS = {(0, 500): 100, (0, 5000): 100, (0, 100_000): 12, (FRACTION, 5000): 24}
BACKGROUND_SHARE, BACKGROUND_SCALE = 0.4, 0.25
POOL_EVENTS = 3_000_000
# The codes of the checks that compare the data with the references.
MISMATCH_CODES = {
    *("dead-channels", "threshold", "cut", "ordering", "sites", "lever-arm", "hit-count", "shared-strips"),
    *("deposits", "spectrum", "scatter-angle", "arm", "harmonics", "off-azimuth", "background-scale"),
    *("positions", "other-energies"),
}


@dataclass(frozen=True)
class Case:
    instrument: cp.Instrument
    runs: list
    sources: dict
    sky: cp.Events
    kept: float = 1.0
    """The share of the references that the data's cuts leave. They are drawn larger for it."""

    @classmethod
    def of(cls, mismatch, events=POOL_EVENTS):
        model = mismatch.modelled()
        runs = [simulated(model, events, beam_of(0))]
        runs += [simulated(model, events / 6, beam_of(1, angle)) for angle in REFERENCE_ANGLES_DEG]
        sources = {0: mismatch.source_pool(0, events), FRACTION: mismatch.source_pool(FRACTION, events / 6)}
        return cls(
            model, runs, sources, mismatch.sky_pool(events / 10), min(len(sources[0]) / len(runs[0]), 1)
        )

    def response(self, counts, number, rng):
        """Two rounds have references that are plain events, and the next two the simulator's own."""
        size = round(min(max(6 * counts, 20_000) / self.kept, 300_000))
        if number // 2 % 2:
            # It makes at least ten events for each count. Cases with one model share its cached runs.
            return cp.simulate_response(self.instrument, SOURCE, SPECTRUM, counts=size / 10, seed=number)
        unpolarized, *polarized = self.runs
        return response_from(draw(unpolarized, size, rng), [draw(run, size // 3, rng) for run in polarized])

    def analyse(self, fraction, counts, number, rng, **options):
        response = self.response(counts, number, rng)
        events, background = draw(self.sources[fraction], rng.poisson(counts), rng), None
        if number % 2:
            on, off = (
                draw(self.sky, rng.poisson(BACKGROUND_SHARE * counts / scale), rng)
                for scale in (1, BACKGROUND_SCALE)
            )
            events, background = (
                cp.Events.concatenate([events, on]),
                cp.Background.from_events(off, scale=BACKGROUND_SCALE),
            )
        return cp.analyse(cp.Observation(events, background=background), response, trials=0, **options)


def one_round(case_number, task):
    fraction, counts, number = task
    about = {"fraction": fraction, "counts": counts, "has_background": bool(number % 2)}
    with threadpool_limits(1):
        try:
            analysis = CASE.analyse(
                fraction, counts, number, np.random.default_rng([case_number, counts, number])
            )
        except cp.InputError as error:
            return [about | {"refused": str(error)}]
    return [about | _outcome(result, fraction) for result in analysis.results.values()]


def _outcome(result, fraction):
    miss = np.array([result.q, result.u]) - stokes(fraction, ANGLE_DEG)
    low, high = result.fraction_interval
    return {
        "method": result.method,
        "verdict": result.verdict,
        "miss": miss.tolist(),
        "error": math.sqrt(np.trace(result.covariance) / 2),
        "systematic": result.systematic_error,
        "covers": low <= fraction <= high,
        "estimate": result.fraction,
        "findings": [
            [one.code, one.message] for one in (*result.findings, *result.notes) if one.code in MISMATCH_CODES
        ],
    }


def print_results(log):
    def row(number, outcomes):
        def chosen(fraction, counts, method=None):
            return [
                one
                for one in outcomes
                if (one["fraction"], one["counts"]) == (fraction, counts)
                and "method" in one
                and method in (None, one["method"])
            ]

        def percent(each, is_true):
            return f"{100 * np.mean(list(map(is_true, each))):.0f}" if each else ""

        def detected(counts):
            return ", ".join(
                str(sum(one["verdict"] == "detected" for one in chosen(0, counts, method)))
                for method in METHODS
            )

        bright, polarized = chosen(0, 100_000, "weighted"), chosen(FRACTION, 5000, "weighted")
        refused = sum("refused" in one for one in outcomes)
        cells = [
            MISMATCHES[number].name + f" ({refused} refused)" * bool(refused),
            *map(detected, (500, 5000, 100_000)),
        ]
        cells.append(
            ", ".join(
                percent(chosen(0, counts, "weighted"), lambda one: bool(one["findings"]))
                for counts in (500, 5000, 100_000)
            )
        )
        cells.append(
            f"{np.hypot(*np.mean([one['miss'] for one in bright], axis=0)):.3f}, "
            f"{np.mean([one['systematic'] for one in bright]):.3f}"
        )
        cells.append(
            f"{np.mean([one['estimate'] for one in polarized]):.2f} +- "
            f"{np.mean([one['error'] for one in polarized]):.2f}"
        )
        return [*cells, percent(chosen(FRACTION, 5000), lambda one: one["verdict"] == "detected")]

    headings = [
        "mismatch",
        "500",
        "5,000",
        "100,000",
        "noticed (%)",
        "left, systematic",
        "0.6 gives",
        "detected (%)",
    ]
    print_table(headings, (row(number, log[number]) for number in sorted(log)))
    for name, chosen in {"without background": False, "with background": True}.items():
        verdicts = Counter(
            one.get("verdict")
            for outcomes in log.values()
            for one in outcomes
            if not one["fraction"] and one["has_background"] == chosen
        )
        print(f"Unpolarized, {name}: {dict(verdicts)}")


if __name__ == "__main__":
    path, share = Path(sys.argv[1]), float(sys.argv[2]) if sys.argv[2:] else 1
    log = dict(map(json.loads, path.read_text().splitlines())) if path.exists() else {}
    tasks = [
        (*cell, number) for cell, rounds in ROUNDS.items() for number in range(math.ceil(share * rounds))
    ]
    for number in map(int, sys.argv[3:]) if sys.argv[3:] else range(len(MISMATCHES)):
        if number in log:
            continue
        os.environ["COMPTONPOL_THREADS"] = ""
        CASE = Case.of(MISMATCHES[number])
        os.environ["COMPTONPOL_THREADS"] = "1"
        with ProcessPoolExecutor(mp_context=get_context("fork")) as workers, path.open("a") as file:
            log[number] = [one for each in workers.map(partial(one_round, number), tasks) for one in each]
            print(json.dumps([number, log[number]]), file=file)
    print_results(log)

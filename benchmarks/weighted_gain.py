"""The real scatter of (q, u) on held-out events: `weighted` against `mlm` at its own best cuts.

Usage: python benchmarks/weighted_gain.py [FOLDER], where FOLDER holds the Geant4 event files.
"""

import math
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
from common import stokes
from pools import REFERENCE_ANGLES_DEG, SOURCE, draw, response_from, simulate

import comptonpol as cp
from comptonpol.analysis.attitude.frame import Frame
from comptonpol.analysis.methods import kernel
from comptonpol.analysis.methods.weighted import learning
from comptonpol.analysis.methods.weighted.light_curve import BlockCurve
from comptonpol.analysis.reduction.inputs import FitInputs
from comptonpol.analysis.samples.timeline import Timeline
from comptonpol.io.beams import load_light_curve
from comptonpol.io.instruments.loading import BUILT_IN
from comptonpol.simulation.light_curves import flat

SOURCE_COUNTS, TRIALS = 700, 6000
FRAME = Frame.towards(SOURCE)
BURST = load_light_curve("pulse:0,4,39")


@dataclass(frozen=True)
class Samples:
    """The first half of each is for the references, and the second is held out."""

    runs: list
    angles_deg: tuple
    sky: cp.Events

    def setting(self, purity_odds, sky_events, rng):
        """The background is `purity_odds` times that which gives a purity of 0.72 within |ARM| < 25 deg."""
        unpolarized, *polarized = (run[: len(run) // 2] for run in self.runs)
        response = response_from(unpolarized, polarized, self.angles_deg)
        sky = self.sky[rng.permutation(len(self.sky) // 2)[:sky_events]]
        probe = FitInputs(response, None, FRAME)
        kept = [
            cp.Selection(arm_deg=25).passes(probe.samples(events, [])[0].observed).mean()
            for events in (unpolarized, self.sky)
        ]
        counts = purity_odds * SOURCE_COUNTS * 0.28 / 0.72 * kept[0] / kept[1]
        return FitInputs(response, cp.Background.from_events(sky, counts=counts), FRAME), counts

    def without_sites(self):
        return Samples(
            [replace(run, sites=None) for run in self.runs], self.angles_deg, replace(self.sky, sites=None)
        )


def timed(events, is_source, rng):
    return replace(
        events, time=BURST.sample(len(events), 0, 39, rng) if is_source else rng.uniform(0, 39, len(events))
    )


def scatter(samples, method, purity_odds, sky_events, *, with_time=False):
    """The rms error of unpolarized observations, over the slope that held-out polarized events show."""
    rng = np.random.default_rng(0)
    inputs, background_counts = samples.setting(purity_odds, sky_events, rng)
    held_out = [timed(run[len(run) // 2 :], True, rng) for run in samples.runs]
    held_out.append(timed(samples.sky[len(samples.sky) // 2 :], False, rng))
    seen = [inputs.samples(events, [method])[1][method].observed for events in held_out]
    one = cp.Events.concatenate(
        [draw(held_out[0], SOURCE_COUNTS, rng), draw(held_out[-1], round(background_counts), rng)]
    )
    observed, references = inputs.samples(one, [method])[1][method]
    if with_time:
        references = replace(references, timeline=Timeline(flat(0, 39), None))
        curve = BlockCurve.of(observed, references, SOURCE_COUNTS)
        seen, references = (
            [curve.applied(part, is_background=False, has_own_times=True) for part in seen],
            curve.on_references(references),
        )
    calibrated = inputs.expect(method, references, SOURCE_COUNTS, cp.Selection())
    estimator = calibrated.estimator
    source, *runs, sky = (estimator.rows(calibrated.selection.apply(part)) for part in seen)
    counts = SOURCE_COUNTS * source.shape[1] / len(seen[0]), background_counts * sky.shape[1] / len(seen[-1])

    def fits(rows):
        pools, total = np.hstack([rows, sky]).T.astype(np.float32, "C"), round(sum(counts))
        background_events, purity = (
            rng.binomial(total, counts[1] / total, TRIALS),
            np.full(TRIALS, estimator.purity),
        )
        sizes = total - background_events, background_events
        if estimator.is_linear:
            drawn = (
                np.hstack([rng.choice(rows, own, axis=1), rng.choice(sky, off, axis=1)])
                for own, off in zip(*sizes, strict=True)
            )
            return np.transpose([estimator.solve(one, estimator.purity) for one in drawn])
        return kernel.resampled_fits(
            pools, rows.shape[1], *sizes, purity, estimator.radius, np.zeros(2), rng
        )[:2]

    null = fits(source)
    slopes = [
        (fits(rows).mean(axis=1) - null.mean(axis=1)) @ stokes(1, angle)
        for rows, angle in zip(runs, samples.angles_deg, strict=True)
    ]
    return math.sqrt(null.var(axis=1).mean()) / np.mean(slopes)


def gains(samples, cases, steps):
    published = [scatter(samples, "mlm", *case) for case in cases]
    for name, (these, options) in steps.items():
        cells = []
        for case, theirs in zip(cases, published, strict=True):
            # Without room to move, the coefficients stay what the orders of the hits give.
            width = learning._PRIOR_WIDTH * (1 if options.get("learnt", True) else 1e-6)
            with patch.object(learning, "_PRIOR_WIDTH", width):
                ours = scatter(these, "weighted", *case, with_time=options.get("time", False))
            cells.append(f"{100 * (1 - ours / theirs):.0f} %")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def geant4_samples(folder):
    runs = [
        cp.read_events(folder / f"{name}.tra.gz") for name in ("unpolarized", "polarized-1", "polarized-2")
    ]
    burst = cp.read_events(folder / "burst-bright.tra.gz", folder / "burst-faint.tra.gz")
    off = burst[(burst.time < 500) | (burst.time >= 540)]
    return Samples(runs, (46, 1), off[np.random.default_rng(0).permutation(len(off))])


def built_in_samples(name):
    runs = [simulate(name, 100_000, 0), *(simulate(name, 70_000, 1, angle) for angle in REFERENCE_ANGLES_DEG)]
    return Samples(runs, REFERENCE_ANGLES_DEG, simulate(name, 36_000))


if __name__ == "__main__":
    cases = [(odds, events) for events in (18_000, 2000) for odds in (1, 10)]
    print("| | " + " | ".join(f"{odds} x, {events:,}" for odds, events in cases) + " |")
    for name in BUILT_IN:
        samples = built_in_samples(name)
        gains(samples, cases, {f"`{name}`": (samples, {})})
    if sys.argv[1:]:
        samples = geant4_samples(Path(sys.argv[1]))
        steps = {
            "purity, and the geometric angle of the first two hits": (
                samples.without_sites(),
                {"learnt": False},
            ),
            "all orders of the hits": (samples, {"learnt": False}),
            "modulation learnt from the polarized runs": (samples, {}),
            "light curve": (samples, {"time": True}),
        }
        gains(samples, cases, steps)

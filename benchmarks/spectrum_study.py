"""Are the fitted spectra right within their errors, and do they free time bins of an evolving spectrum?

Usage: python benchmarks/spectrum_study.py [ROUNDS]
"""

import sys
from dataclasses import dataclass, replace

import numpy as np
from common import stokes
from measuring import print_table
from pools import ANGLE_DEG, SOURCE, draw

import comptonpol as cp

INSTRUMENT, FRACTION, COUNTS, BACKGROUND, SCALE = "germanium-array", 0.6, 2000, 2000, 0.2
# The truth, its parameters, and the start.
CASES = (
    ("powerlaw:1.8,100,1500", {"index": 1.8}, "powerlaw:1.5,100,1500"),
    ("cutoff:1,400,100,1500", {"index": 1, "cutoff_energy": 400}, "cutoff:1.3,800,100,1500"),
    (
        "band:-0.7,-2.5,300,80,2000",
        {"alpha": -0.7, "beta": -2.5, "peak_energy": 300},
        "band:-1,-2.3,400,80,2000",
    ),
)
QUICK = {"method": "standard", "trials": 0}


def source_events(spectrum, fluence, seed=0):
    events = cp.simulate(
        INSTRUMENT, SOURCE, spectrum, fluence=fluence, polarization=(FRACTION, ANGLE_DEG), seed=seed
    )
    return replace(events, time=None, good_time=None)


@dataclass(frozen=True)
class Bursts:
    """Each has references and a background of its own, drawn from pools."""

    source: cp.Events
    area: float
    response: cp.Response
    sky: cp.Events

    @classmethod
    def of(cls, truth, start, size=1.0):
        source = source_events(truth, fluence := 8000 * size)
        sky = cp.simulate(INSTRUMENT, sky="balloon", duration=1500 * size)
        response = cp.simulate_response(INSTRUMENT, SOURCE, start, photons=1.6e7 * size)
        return cls(source, len(source) / fluence, response, replace(sky, time=None, good_time=None))

    def analyse(self, rng):
        whole, share = self.response, 40_000 / len(self.response.unpolarized)
        unpolarized, *polarized = (draw(run, rng.poisson(share * len(run)), rng) for run in whole.runs)
        response = cp.Response(
            SOURCE,
            unpolarized,
            tuple(polarized),
            whole.polarized_angles,
            fluence=share * whole.fluence,
            spectrum=whole.spectrum,
        )
        events = [draw(self.source, rng.poisson(COUNTS), rng), draw(self.sky, rng.poisson(BACKGROUND), rng)]
        background = cp.Background.from_events(
            draw(self.sky, rng.poisson(BACKGROUND / SCALE), rng), scale=SCALE
        )
        observation = cp.Observation(cp.Events.concatenate(events), background=background)
        return cp.analyse(observation, response, fit_spectrum=True, **QUICK)

    def pulls(self, analysis, parameters):
        fit, result = analysis.spectrum, analysis.results["standard"]
        found = fit.parameters | {"fluence_per_cm2": fit.fluence_per_cm2}
        truth = parameters | {"fluence_per_cm2": COUNTS / self.area}
        q, u = np.linalg.solve(
            np.linalg.cholesky(result.covariance),
            (result.q, result.u) - stokes(FRACTION, ANGLE_DEG),
        )
        return {name: (found[name] - value) / fit.errors[name] for name, value in truth.items()} | {
            "q": q,
            "u": u,
        }


def pull_rows(rounds):
    for truth, parameters, start in CASES:
        bursts, rng = Bursts.of(truth, start), np.random.default_rng(0)
        analyses = [bursts.analyse(rng) for _ in range(rounds)]
        each = [bursts.pulls(one, parameters) for one in analyses]
        pulls = {name: np.array([one[name] for one in each]) for name in each[0]}
        cells = [f"{name} {values.mean():+.2f}, {values.std():.2f}" for name, values in pulls.items()]
        failed = np.mean([one.spectrum.goodness_of_fit.p_value < 0.05 for one in analyses])
        yield f"`{truth}`", f"`{start}`", "; ".join(cells), f"{100 * failed:.0f}"


def evolving(fluence, **options):
    """A hard second and then a soft one, with one polarization."""
    rng, parts = np.random.default_rng(0), []
    for second, spectrum in enumerate(("powerlaw:0.6,100,1500", "powerlaw:3,100,1500")):
        events = source_events(spectrum, fluence)
        parts.append(replace(events, time=second + rng.random(len(events))))
    observation = cp.Observation(cp.Events.concatenate(parts), on=(0, 2))
    response = cp.simulate_response(INSTRUMENT, SOURCE, "powerlaw:1.5,100,1500", observation=observation)
    # References from files do not know their spectrum.
    ways = (replace(response, spectrum=None), False), (response, False), (response, True)
    return [
        cp.analyse(observation, given, time_bins=2, fit_spectrum=fits, trials=0, **options).bins["time"]
        for given, fits in ways
    ]


def evolving_rows():
    for words, by_method in zip(
        ("from files", "simulated", "simulated, `--fit-spectrum`"), evolving(1000), strict=True
    ):
        for method, binned in by_method.items():
            cells = [
                f"{one.fraction:.3f} +- {np.diff(one.fraction_interval)[0] / 2:.3f}" for one in binned.results
            ]
            yield words, f"`{method}`", *cells


if __name__ == "__main__":
    print_table(
        ["truth", "start", "mean and width of the pulls", "p < 0.05 (%)"],
        pull_rows(int(sys.argv[1]) if sys.argv[1:] else 200),
    )
    print_table(["references", "method", "hard bin", "soft bin"], evolving_rows())

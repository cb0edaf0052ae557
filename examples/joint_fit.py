"""One polarization for two observations: their log-likelihoods are summed and handed to a sampler.

Run it from the root of a clone. Any sampler that takes a function of a point will do in place of SciPy's.
"""

import numpy as np
from scipy.stats import qmc

import comptonpol as cp

source = cp.Source.local(43.5, 294)
response = cp.Response.from_events(
    cp.read_events("tests/data/unpolarized.tra.gz"),
    source,
    polarized=[cp.read_events(f"tests/data/polarized-{run}.tra.gz") for run in (1, 2)],
)
events = cp.read_events("tests/data/burst-bright.tra.gz")
background = cp.Background.from_events(events.between(400, 500), scale=5 / 100)
# All observations must use one convention, and for different pointings that must be a sky convention.
results = [cp.fit(events.between(start, start + 5), response, background, trials=0) for start in (500, 505)]


def log_likelihood(q, u):
    return sum(result.log_likelihood(q, u) for result in results)


# Importance sampling from a prior that is flat in the fraction and in the angle.
fraction, angle = (qmc.Sobol(2, rng=0).random(1 << 14) * [1, np.pi]).T
log_weight = log_likelihood(fraction * np.cos(2 * angle), fraction * np.sin(2 * angle))
weight = np.exp(log_weight - log_weight.max())
for name, values in {"fraction": fraction, "angle (deg)": np.degrees(angle)}.items():
    low, median, high = np.quantile(values, [0.16, 0.5, 0.84], weights=weight, method="inverted_cdf")
    print(f"{name}: {median:.3f} ({low:.3f} to {high:.3f})")

"""One polarized run calibrates, and another that lies 45 deg from it is measured.

Usage: python benchmarks/one_angle.py.
"""

import math

import numpy as np
from common import METHODS
from measuring import print_table

import comptonpol as cp

SOURCES = ("local:0,0", "local:20,45", "local:43.5,294", "local:60,0")
PHOTONS = {"germanium-array": 2e6, "scatterer-absorber": 8e6, "cosi-balloon": 4e7}


def misses(instrument, source, photons, methods=METHODS):
    """For both orders and each method: the fraction less 1, and its error with and without the angle's."""
    both = cp.simulate_response(instrument, source, "powerlaw:1.8,100,1500", photons=2 * photons)
    unpolarized = cp.simulate_response(
        instrument, source, "powerlaw:1.8,100,1500", photons=photons, seed=1
    ).unpolarized
    for run, other in (both.polarized, both.polarized[::-1]):
        response = cp.Response.from_events(unpolarized, source, polarized=[run])
        analysis = cp.analyse(cp.Observation(other), response, method=list(methods), trials=0)
        for result in analysis.results.values():
            along = np.array([result.q, result.u]) / result.fraction
            whole, from_the_run = (
                along @ part @ along for part in (result.covariance, result.covariance_parts["polarized"])
            )
            # Of the polarized run's part, only the noise of its calibration is left without the angle's.
            noise = (result.fraction * result.calibration_error / result.calibration) ** 2
            yield result.fraction - 1, math.sqrt(whole), math.sqrt(whole - from_the_run + noise)


def rows():
    for instrument, photons in PHOTONS.items():
        each = [np.array(list(misses(instrument, source, photons))) for source in SOURCES]
        cells = ("{:.1f} ({:.1f}, {:.1f})".format(*100 * np.sqrt(np.mean(one**2, axis=0))) for one in each)
        yield [f"`{instrument}`", *cells]


if __name__ == "__main__":
    print_table(["instrument", *(f"`{source}`" for source in SOURCES)], rows())

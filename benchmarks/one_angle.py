"""One polarized run calibrates, and another that lies 45 deg from it is measured.

Usage: python benchmarks/one_angle.py.
"""

import math

import numpy as np
from measuring import print_table

import comptonpol as cp
from comptonpol.analysis.methods import METHODS

SOURCES = ("local:0,0", "local:20,45", "local:43.5,294", "local:60,0")
PHOTONS = {"germanium-array": 2e6, "scatterer-absorber": 8e6, "cosi-balloon": 4e7}


def misses(instrument, source, photons, methods=METHODS):
    """For both orders and each method: the fraction less 1, its error, and that without the angle's part."""
    both = cp.simulate_response(instrument, source, "powerlaw:1.8,100,1500", photons=2 * photons)
    unpolarized = cp.simulate_response(
        instrument, source, "powerlaw:1.8,100,1500", photons=photons, seed=1
    ).unpolarized
    for run, other in (both.polarized, both.polarized[::-1]):
        response = cp.Response(both.source, unpolarized, (run,), (None,))
        for result in cp.analyse(
            cp.Observation(other), response, method=list(methods), trials=0
        ).results.values():
            parts = result._correction
            along = parts.value / np.hypot(*parts.value)
            variances = (
                along @ parts.covariance @ along,
                along @ (parts.covariance - parts.angle_covariance) @ along,
            )
            yield result.fraction - 1, *map(math.sqrt, variances)


def rows():
    for instrument, photons in PHOTONS.items():
        each = [np.array(list(misses(instrument, source, photons))) for source in SOURCES]
        cells = ("{:.1f} ({:.1f}, {:.1f})".format(*100 * np.sqrt(np.mean(one**2, axis=0))) for one in each)
        yield [f"`{instrument}`", *cells]


if __name__ == "__main__":
    print_table(["instrument", *(f"`{source}`" for source in SOURCES)], rows())

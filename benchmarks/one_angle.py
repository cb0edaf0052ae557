"""How much of each instrument's calibration depends on the angle, which one polarized run cannot show.

Usage: python benchmarks/one_angle.py.
"""

import numpy as np
from measuring import print_table

import comptonpol as cp

SOURCES = ("local:0,0", "local:20,45", "local:43.5,294", "local:60,0")
PHOTONS = {"germanium-array": 2e6, "scatterer-absorber": 8e6, "cosi-balloon": 4e7}


def parts(instrument, source):
    """The two parts of K that depend on the angle, over K, for each method."""
    beam = instrument, source, "powerlaw:1.8,100,1500"
    response = cp.simulate_response(*beam, photons=PHOTONS[instrument])
    observation = cp.Observation(cp.simulate(*beam, photons=PHOTONS[instrument] / 100))
    for result in cp.analyse(observation, response, trials=0).results.values():
        (qq, qu), (uq, uu) = np.linalg.inv(result._correction.calibration_inverse)
        yield np.array([qq - uu, qu + uq]) / (qq + uu)


def rows():
    for instrument in PHOTONS:
        each = [np.array(list(parts(instrument, source))) for source in SOURCES]
        yield [
            f"`{instrument}`",
            *(", ".join(f"{100 * rms:.1f}" for rms in np.hypot(*one.T) / 2**0.5) for one in each),
        ]


if __name__ == "__main__":
    print_table(["instrument", *(f"`{source}`" for source in SOURCES)], rows())

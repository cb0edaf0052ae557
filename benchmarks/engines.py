"""The two engines on the demo's burst: effective area, Pi_100, and path lengths along random rays.

Usage: python benchmarks/engines.py [INSTRUMENT...], by default the built-in ones.
Each takes a minute or two on stand-in tables, and some ten with CERN's data sets.
"""

import math
import sys

import numpy as np
from geant4_tables import ensure_geant4_tables

import comptonpol as cp
from comptonpol.io.beams import load_spectrum
from comptonpol.io.instruments.loading import BUILT_IN, read_instrument
from comptonpol.simulation.beams import PointSource
from comptonpol.simulation.run import Illumination, photons_for
from comptonpol.workflow.demo import CUTS, SOURCE, SPECTRUM

EVENTS = {"builtin": 150_000, "geant4": 30_000}
RAYS = 10_000


def figures(instrument, engine):
    beam = PointSource(SOURCE, load_spectrum(SPECTRUM))
    photons = photons_for(instrument, Illumination(beam), EVENTS[engine], 0)
    response = cp.simulate_response(instrument, SOURCE, SPECTRUM, photons=photons, engine=engine)
    forecast = cp.forecast(response, 1000, method="mlm", selection=CUTS, trials=0)
    error = math.sqrt((1 - len(response.unpolarized) / photons) / len(response.unpolarized))
    return (
        response.effective_area_cm2,
        error,
        f"{forecast.calibration:.3f} +- {forecast.calibration_error:.3f}",
    )


print(ensure_geant4_tables())
from geant4_rays import both_lengths  # noqa: E402, as it lies among the tests

print("| instrument | area (cm2) | Geant4's | Pi_100 | Geant4's | largest difference along a ray (cm) |")
print("|---" * 6 + "|")
for name in sys.argv[1:] or BUILT_IN:
    instrument = read_instrument(name)
    (area, error, pi), (their_area, their_error, their_pi) = (
        figures(instrument, engine) for engine in EVENTS
    )
    ours, theirs = both_lengths(instrument, RAYS)
    print(
        f"| `{instrument.name}` | {area:.1f} | {100 * (their_area / area - 1):+.1f} +- "
        f"{100 * math.hypot(error, their_error):.1f} % | {pi} | {their_pi} | "
        f"{np.abs(ours - theirs).max():.0e} |",
        flush=True,
    )

"""The built-in engine beside Geant4 with CERN's data sets, from 100 keV to 3 MeV.

Usage: python benchmarks/engines.py FOLDER [INSTRUMENT...], by default the built-in ones. Geant4 takes up to
ten minutes of one core for each. Its deposits are kept in FOLDER, and a second run uses them.
"""

import math
import pickle
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from geant4_tables import ensure_geant4_tables
from measuring import print_table
from scipy.stats import ks_2samp

import comptonpol as cp
from comptonpol.io.instruments.loading import BUILT_IN
from comptonpol.simulation.beams import ENERGY, PointSource
from comptonpol.simulation.detector.effects import detect
from comptonpol.simulation.detector.readout import compile_readout
from comptonpol.simulation.detector.reconstruction import reconstruct
from comptonpol.simulation.engines.transport import transport
from comptonpol.simulation.run import CHUNK_PHOTONS, inner_share

SOURCE, CUTS = cp.Source.local(43.5, 294), cp.Selection(arm_deg=25)
SPECTRUM, BANDS = cp.Spectrum.power_law(1, 100, 3000), (100, 300, 1000, 3000)
GEANT4_EVENTS, OWN_RATIO = 18_000, 5


def chunk(instrument, number, path=None):
    """Fully polarized, at 0 and at 90 deg in turns. The beam covers the sphere around the detectors."""
    rng = np.random.default_rng([number, instrument.engine == "geant4"])
    beam = PointSource(SOURCE, SPECTRUM, 1.0, number % 2 * math.pi / 2)
    photons = beam.photons(CHUNK_PHOTONS, instrument, rng, (0.0, inner_share(instrument, beam)))
    if path and path.exists():
        true = pickle.loads(path.read_bytes())
    else:
        true = transport(instrument, photons, rng)
        if path:
            path.write_bytes(pickle.dumps(true))
    measured = detect(compile_readout(instrument), true.hits, true.volume, np.random.default_rng(number))
    return reconstruct(instrument, measured, {"true_energy": photons[true.photon, ENERGY]})


def both_runs(instrument, folder):
    """For each engine the runs at the two angles; and Geant4's photons."""
    pairs = math.ceil(GEANT4_EVENTS / sum(len(chunk(instrument, number)) for number in range(2)))
    geant4 = replace(instrument, engine="geant4")
    theirs = [chunk(geant4, n, folder / f"{instrument.name}-{n}.pickle") for n in range(2 * pairs)]
    ours = [chunk(instrument, n) for n in range(2 * pairs * OWN_RATIO)]
    runs = ([cp.Events.concatenate(parts[angle::2]) for angle in range(2)] for parts in (ours, theirs))
    return *runs, 2 * pairs * CHUNK_PHOTONS


def pi_100(runs, unpolarized):
    """Half the difference between the two runs, in which the instrument's own pattern cancels."""
    response = cp.Response.from_events(unpolarized, SOURCE)
    fits = [cp.fit(run, response, method="mlm", selection=CUTS, trials=0, mend=False) for run in runs]
    error = math.sqrt(sum(fit.covariance[0][0] for fit in fits)) / 2
    return f"{(fits[0].q - fits[1].q) / 2:.3f} +- {error:.3f}"


def row(name, folder):
    instrument = cp.read_instrument(name)
    own_runs, their_runs, photons = both_runs(instrument, folder)
    ours, theirs = map(cp.Events.concatenate, (own_runs, their_runs))
    own, other = (np.histogram(events.true_energy, BANDS)[0] for events in (ours, theirs))
    differences = [
        f"{100 * (a / OWN_RATIO / b - 1):+.1f} +- {100 * math.sqrt(1 / a + 1 / b):.1f}"
        for a, b in [(own.sum(), other.sum()), *zip(own, other, strict=True)]
    ]
    area = len(theirs) / photons * instrument.beam_area
    area *= inner_share(instrument, PointSource(SOURCE, SPECTRUM))
    unpolarized = cp.simulate(instrument, SOURCE, SPECTRUM, fluence=OWN_RATIO * len(theirs) / area)
    distances = (ks_2samp(ours[key], theirs[key]).statistic for key in ("energy", "distance"))
    return [
        f"`{instrument.name}`",
        f"{area:.3g}",
        *differences,
        *(pi_100(runs, unpolarized) for runs in (own_runs, their_runs)),
        ", ".join(f"{distance:.3f}" for distance in distances),
        ", ".join(f"{events.hit_count.mean():.3f}" for events in (ours, theirs)),
    ]


if __name__ == "__main__":
    print(ensure_geant4_tables())
    (folder := Path(sys.argv[1])).mkdir(exist_ok=True)
    headings = ["instrument", "area (cm2)", "ours differs (%)", "100-300 keV", "300-1000", "1000-3000"]
    headings += ["our Pi_100", "Geant4's", "energy, lever arm", "sites"]
    print_table(headings, (row(name, folder) for name in sys.argv[2:] or BUILT_IN))

"""The built-in transport against Geant4's hits on `germanium-array`.

Usage: python benchmarks/against_geant4.py FOLDER, which holds each Geant4 run as NAME.npz and NAME.json.
"""

import json
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from common import arm
from scipy import stats

from comptonpol import Source
from comptonpol.data.hits import Hits
from comptonpol.data.kinematics import events_from_sites
from comptonpol.frames.conventions import working_basis
from comptonpol.io.instruments.loading import read_instrument
from comptonpol.physics.spectra import named_spectrum
from comptonpol.simulation.beams import ENERGY, PointSource
from comptonpol.simulation.engines.transport import transport


@dataclass
class Run:
    """The photons that made two or more hits."""

    hits: Hits
    incident: np.ndarray
    fluence: float

    @property
    def absorbed(self):
        return np.abs(np.add.reduceat(self.hits.energy.astype(float), self.hits.start) - self.incident) < 0.01

    def totals(self):
        """Each as a value and its error."""
        root = np.sqrt(len(self.hits))
        return {
            "multi-hit area (cm2)": (len(self.hits) / self.fluence, root / self.fluence),
            "fully absorbed": (self.absorbed.mean(), self.absorbed.std() / root),
            "mean hits": (self.hits.count.mean(), self.hits.count.std() / root),
        }

    def distributions(self, source):
        """With the true order and energy, the ARM shows Doppler broadening and Rayleigh scatters alone."""
        first, position = self.hits.start, self.hits.position.astype(float)
        deposit = self.hits.energy[first].astype(float)
        events = events_from_sites(position[first], position[first + 1], deposit, self.incident - deposit)
        miss = arm(events, source)
        return {
            "scatter angle": events.theta + miss,
            "lever arm": events.distance,
            "Doppler ARM": miss,
            "azimuth": working_basis(source).azimuth(events.direction),
        }


def geant4_run(path):
    truth, arrays = json.loads(path.read_text()), np.load(path.with_suffix(".npz"))
    source, shape = Source.local(truth["zenith_deg"], truth["azimuth_deg"]), truth["spectrum"]
    form = "mono:{energy_keV}" if shape["type"] == "mono" else "powerlaw:{photon_index},{emin_keV},{emax_keV}"
    angle = working_basis(source).azimuth(np.array(truth["electric_vector"] or [1, 0, 0]))
    beam = PointSource(source, named_spectrum(form.format(**shape)), truth["polarization_fraction"], angle)
    with arrays:
        hits = Hits(arrays["n_hits"].astype(np.int32), arrays["pos_cm"], arrays["edep_keV"])
        return beam, Run(hits, arrays["e0_keV"].astype(float), truth["fluence_per_cm2"])


def our_run(beam, photons):
    # Those runs stopped electrons where they were made.
    instrument = replace(read_instrument("germanium-array"), follows_electrons=False)
    rng = np.random.default_rng(0)
    thrown = beam.photons(photons, instrument, rng)
    true = transport(instrument, thrown, rng)
    several = true.hits.count >= 2
    return Run(true.hits[several], thrown[true.photon[several], ENERGY], photons / instrument.beam_area)


def compare(path, photons):
    """Ours and Geant4's totals, and a Kolmogorov-Smirnov test of each distribution."""
    beam, theirs = geant4_run(path)
    ours = our_run(beam, photons)
    mine, reference = ours.distributions(beam.source), theirs.distributions(beam.source)
    return (
        ours.totals(),
        theirs.totals(),
        {name: stats.ks_2samp(mine[name], reference[name]) for name in mine},
    )


if __name__ == "__main__":
    columns = {path.stem: compare(path, 2_000_000) for path in sorted(Path(sys.argv[1]).glob("*.json"))}
    print("| | " + " | ".join(columns) + " |\n" + "|---" * (len(columns) + 1) + "|")
    totals, _, tests = next(iter(columns.values()))
    for name in totals:
        cells = (
            f"{ours[name][0]:.4g}, {100 * (ours[name][0] / theirs[name][0] - 1):+.1f} +- "
            f"{100 * theirs[name][1] / theirs[name][0]:.1f} %"
            for ours, theirs, _ in columns.values()
        )
        print(f"| {name} | {' | '.join(cells)} |")
    for name in tests:
        cells = (
            f"{found[name].statistic:.4f} (p = {found[name].pvalue:.2g})" for _, _, found in columns.values()
        )
        print(f"| {name} | {' | '.join(cells)} |")

"""`cosi-balloon` against the published resolution and effective area of the real instrument."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from comptonpol import Source
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.frames.conventions import working_basis
from comptonpol.io.instruments.loading import read_instrument
from comptonpol.physics.spectra import named_spectrum
from comptonpol.simulation.beams import PointSource
from comptonpol.simulation.run import Illumination, Run

PHOTONS = 10_000_000
# COSI's public response for GRB 160530A, in cm2. Its selection and live detectors are not stated.
PUBLISHED_AREA = {206: 8.7, 301: 13.8, 440: 14.4, 644: 12.7, 942: 10.3}
instrument = read_instrument("cosi-balloon")


def line(energy, source):
    exposure = Illumination(PointSource(source, named_spectrum(f"mono:{energy}")), PHOTONS)
    seen = Scatters.of(Run(instrument, [exposure], 0, "line").events(), working_basis(source))
    return seen, np.abs(seen.energy - energy) < 6


def full_width(arm):
    counts, edges = np.histogram(np.degrees(arm), 800, (-20, 20))
    smooth = gaussian_filter1d(counts.astype(float), 4)
    return np.count_nonzero(smooth > smooth.max() / 2) * (edges[1] - edges[0])


seen, in_peak = line(662, Source.local(0, 0))
for least in (0, 1):
    print(
        f"ARM at 662 keV, photopeak, distance > {least} cm: "
        f"{full_width(seen.arm[in_peak & (seen.distance > least)]):.1f} deg FWHM"
    )
print("| keV | published | all events | photopeak | photopeak, ARM < 10 deg |\n|---|---|---|---|---|")
for energy, published in PUBLISHED_AREA.items():
    seen, in_peak = line(energy, Source.local(43.5, 294))
    counts = len(seen), in_peak.sum(), np.sum(in_peak & (np.abs(seen.arm) < np.radians(10)))
    print(
        f"| {energy} | {published} | "
        + " | ".join(f"{n * instrument.beam_area / PHOTONS:.1f}" for n in counts)
        + " |"
    )

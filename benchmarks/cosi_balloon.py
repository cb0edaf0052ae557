"""`cosi-balloon` against the published resolution and effective area of the real instrument."""

import numpy as np
from common import arm
from scipy.ndimage import gaussian_filter1d

import comptonpol as cp

FLUENCE = 2000
# COSI's public response for GRB 160530A, in cm2. Its selection and live detectors are not stated.
PUBLISHED_AREA = {206: 8.7, 301: 13.8, 440: 14.4, 644: 12.7, 942: 10.3}


def line(energy, source):
    """The events of a line, their ARM, and which of them lie in the photopeak."""
    events = cp.simulate("cosi-balloon", source, cp.Spectrum.line(energy), fluence=FLUENCE)
    return events, arm(events, source), np.abs(events.energy - energy) < 6


def full_width(misses):
    counts, edges = np.histogram(np.degrees(misses), 800, (-20, 20))
    smooth = gaussian_filter1d(counts.astype(float), 4)
    return np.count_nonzero(smooth > smooth.max() / 2) * (edges[1] - edges[0])


events, misses, in_peak = line(662, cp.Source.local(0, 0))
for least in (0, 1):
    print(
        f"ARM at 662 keV, photopeak, distance > {least} cm: "
        f"{full_width(misses[in_peak & (events.distance > least)]):.1f} deg FWHM"
    )
print("| keV | published | all events | photopeak | photopeak, ARM < 10 deg |\n|---|---|---|---|---|")
for energy, published in PUBLISHED_AREA.items():
    events, misses, in_peak = line(energy, cp.Source.local(43.5, 294))
    counts = len(events), in_peak.sum(), np.sum(in_peak & (np.abs(misses) < np.radians(10)))
    print(f"| {energy} | {published} | " + " | ".join(f"{n / FLUENCE:.1f}" for n in counts) + " |")

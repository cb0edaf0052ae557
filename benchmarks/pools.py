"""Large simulated samples on one instrument, from which the studies draw observations and references."""

import math
from dataclasses import dataclass, replace

import comptonpol as cp
from comptonpol.analysis.turning.frame import Frame
from comptonpol.io.beams import load_spectrum
from comptonpol.io.instruments.loading import read_instrument
from comptonpol.io.skies import load_sky
from comptonpol.simulation.beams import PointSource
from comptonpol.simulation.run import Illumination, photons_for
from comptonpol.workflow.cache import reference_run

SOURCE = cp.Source.local(43.5, 294)
FRAME = Frame.towards(SOURCE)
ANGLE_DEG = 150
REFERENCE_ANGLES = (0.0, math.pi / 4)


def simulate(name, events, fraction=None, angle=0.0, purpose="a study"):
    """About so many events of the source; or of the sky, with no fraction."""
    instrument = read_instrument(name)
    spectrum = load_spectrum("powerlaw:1.5,100,1500")
    beam = load_sky("balloon") if fraction is None else PointSource(SOURCE, spectrum, fraction, angle)
    exposure = Illumination(beam, photons_for(instrument, Illumination(beam), events, 0))
    return replace(reference_run(instrument, exposure, 0, purpose), time=None)


def draw(pool, count, rng):
    """With replacement: the pool is then the exact distribution, and every draw is independent."""
    return replace(pool[rng.integers(len(pool), size=count)], is_resampled=True)


@dataclass(frozen=True)
class Pools:
    by_fraction: dict
    polarized: list
    sky: cp.Events

    @classmethod
    def of(cls, name, fractions, events):
        by_fraction = {f: simulate(name, events, f, math.radians(ANGLE_DEG)) for f in {0, *fractions}}
        polarized = [simulate(name, events, 1, angle) for angle in REFERENCE_ANGLES]
        return cls(by_fraction, polarized, simulate(name, events / 4))

    def response(self, events, rng):
        runs = tuple(draw(run, events // 2, rng) for run in self.polarized)
        return cp.Response(SOURCE, draw(self.by_fraction[0], events, rng), runs, REFERENCE_ANGLES)

    def observation(self, fraction, source_counts, background_counts, rng):
        source = draw(self.by_fraction[fraction], rng.poisson(source_counts), rng)
        return cp.Events.concatenate([source, draw(self.sky, rng.poisson(background_counts), rng)])

"""Large simulated samples on one instrument, from which the studies draw observations and references."""

from dataclasses import dataclass, replace

import comptonpol as cp
from comptonpol.io.skies import load_sky
from comptonpol.simulation.run import Illumination, Run, photons_for

SOURCE, SPECTRUM = cp.Source.local(43.5, 294), "powerlaw:1.5,100,1500"
ANGLE_DEG = 150
REFERENCE_ANGLES_DEG = (0, 45)
# Of the short run that tells how many photons a simulation needs.
_PILOT_PHOTONS = 100_000


def source_events(instrument, events, source, spectrum, fraction=0, angle_deg=0, seed=0):
    """About so many events of a source, with no times."""
    beam = {"source": source, "spectrum": spectrum, "polarization": (fraction, angle_deg), "seed": seed}
    photons = events * _PILOT_PHOTONS / len(cp.simulate(instrument, **beam, photons=_PILOT_PHOTONS))
    return without_times(cp.simulate(instrument, **beam, photons=round(photons)))


def sky_events(instrument, events, seed=0):
    """About so many events of the `balloon` sky, with no times."""
    instrument = cp.read_instrument(instrument) if isinstance(instrument, str) else instrument
    sky = load_sky("balloon")
    light = Illumination(sky, photons_for(instrument, Illumination(sky), events, seed))
    return without_times(Run(instrument, [light], seed, "a study").events())


def simulate(instrument, events, fraction=None, angle_deg=0, seed=0):
    """About so many events of the studies' usual source; or of the sky, with no fraction."""
    if fraction is None:
        return sky_events(instrument, events, seed)
    return source_events(instrument, events, SOURCE, SPECTRUM, fraction, angle_deg, seed)


def without_times(events):
    return replace(events, time=None, good_time=None)


def draw(pool, count, rng):
    """With replacement: the pool is then the exact distribution, and every draw is independent."""
    return replace(pool[rng.integers(len(pool), size=count)], is_resampled=True)


def response_from(unpolarized, polarized, angles_deg=REFERENCE_ANGLES_DEG):
    return cp.Response.from_events(unpolarized, SOURCE, polarized=polarized, polarized_angles_deg=angles_deg)


@dataclass(frozen=True)
class Pools:
    by_fraction: dict
    polarized: list
    sky: cp.Events

    @classmethod
    def of(cls, name, fractions, events):
        by_fraction = {f: simulate(name, events, f, ANGLE_DEG) for f in {0, *fractions}}
        polarized = [simulate(name, events, 1, angle) for angle in REFERENCE_ANGLES_DEG]
        return cls(by_fraction, polarized, simulate(name, events / 4))

    def response(self, events, rng):
        polarized = [draw(run, events // 2, rng) for run in self.polarized]
        return response_from(draw(self.by_fraction[0], events, rng), polarized)

    def observation(self, fraction, source_counts, background_counts, rng):
        source = draw(self.by_fraction[fraction], rng.poisson(source_counts), rng)
        return cp.Events.concatenate([source, draw(self.sky, rng.poisson(background_counts), rng)])

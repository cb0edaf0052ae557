"""Events whose truth is known, and statistical comparisons with it."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy import stats

import comptonpol as cp
from comptonpol.frames.conventions import stokes, working_basis
from comptonpol.physics.compton import modulation
from comptonpol.physics.spectra import named_spectrum
from comptonpol.simulation.engines.ideal import ideal_events

DATA = Path(__file__).parent / "data"
CAMERA = Path(__file__).parents[1] / "examples" / "camera.geo.setup"
SOURCE = cp.Source.local(43.5, 294)
BASIS = working_basis(SOURCE)
OPEN = cp.Selection(energy=(0, math.inf), scatter_angle_deg=(0, 180), arm_deg=180, min_distance=0)
SIGMAS = 4
"""Every statistical test allows this many standard errors."""
WIDEST = 1.6
"""A stated error may be this many times `expected_error`, which knows no cuts, weights or instrument."""
REAL_MODULATION, UNCUT_MODULATION = 0.4, 0.35
"""About that of a real instrument; and that of a plain histogram of all scatters, forward ones included."""
GEANT4 = {"modulation": REAL_MODULATION, "references": (15_000, 10_000)}
"""The setting of a fit with the references in `DATA`."""


def ideal(count, rng, fraction=0.0, angle_deg=0.0, spectrum="powerlaw:1.5,100,1000"):
    return ideal_events(
        count, named_spectrum(spectrum), BASIS, rng, fraction=fraction, angle=math.radians(angle_deg)
    )


def turned(events, turn):
    """The events with their azimuths increased by `turn`, rad."""
    along = events.direction @ BASIS.towards_source
    across = np.sqrt(1 - along**2)[:, None] * BASIS.vector(BASIS.azimuth(events.direction) + turn)
    return replace(events, direction=across + np.outer(along, BASIS.towards_source))


@dataclass(frozen=True)
class Toy:
    """Its acceptance depends on azimuth, more so at low energy, and it garbles a share of the events."""

    unevenness: float = 0.0
    garbled: float = 0.0

    def source(self, count, rng, fraction=0.0, angle_deg=0.0):
        events = ideal(round(2.2 * count) + 200, rng, fraction, angle_deg)
        eta = BASIS.azimuth(events.direction)
        depth = self.unevenness * np.where(events.energy < 250, 1, 0.5)
        acceptance = 1 + depth * (0.8 * np.cos(2 * eta - 0.7) + 0.2 * np.cos(eta))
        events = events[rng.random(len(events)) * (1 + self.unevenness) < acceptance][:count]
        assert len(events) == count
        return turned(events, rng.uniform(0, 2 * np.pi, count) * (rng.random(count) < self.garbled))

    def varying(self, count, rng, model, times=(0, 4)):
        """A source whose polarization follows a model. Its times are even, or drawn by a function."""
        events = Toy(self.unevenness).source(round(2.3 * count) + 200, rng)
        time = times(len(events)) if callable(times) else rng.uniform(*times, len(events))
        events = replace(events, time=time, phase=rng.random(len(events)), true_energy=events.energy)
        q, u = model(time=events.time, energy=events.energy, phase=events.phase)
        eta, mu = BASIS.azimuth(events.direction), modulation(events.energy, events.theta)
        events = events[2 * rng.random(len(events)) < 1 - mu * (q * np.cos(2 * eta) + u * np.sin(2 * eta))]
        events = events[: rng.poisson(count)]
        return turned(
            events, rng.uniform(0, 2 * np.pi, len(events)) * (rng.random(len(events)) < self.garbled)
        )

    def background(self, count, rng):
        """Softer than the source, wide in ARM, and lopsided: by itself it looks strongly polarized."""
        events = ideal(count, rng, 0.9, 65, "powerlaw:3,100,1000")
        return replace(events, theta=np.clip(events.theta + rng.normal(0, 0.3, count), 0.01, 3.13))

    def response(self, rng, unpolarized=40_000, polarized=10_000, angles_deg=(10, 55), **options):
        runs = [self.source(polarized, rng, 1, angle) for angle in angles_deg]
        options.setdefault("polarized_fraction", 1)
        return cp.Response.from_events(self.source(unpolarized, rng), SOURCE, polarized=runs, **options)

    def observation(self, rng, counts, background_counts, fraction=0.0, angle_deg=0.0, scale=0.2):
        on = [
            self.source(rng.poisson(counts), rng, fraction, angle_deg),
            self.background(rng.poisson(background_counts), rng),
        ]
        off = self.background(rng.poisson(background_counts / scale), rng)
        return cp.Events.concatenate(on), cp.Background.from_events(off, scale=scale)


def pulls(result, fraction, angle_deg):
    """The errors in (q, u), in units of those that the result states."""
    miss = np.array([result.q, result.u]) - stokes(fraction, math.radians(angle_deg))
    return np.linalg.solve(np.linalg.cholesky(result.covariance), miss)


def expected_error(result, fraction, modulation=0.45, references=(math.inf,) * 2, scale=0, systematic=0):
    """The error of q and of u that the Poisson noise of the counts and of the references should give.

    N events measure a modulation to sqrt(2 / N), and the source has only its share of them. The background's
    sample and the unpolarized run add their own noise, and the polarized runs theirs times the fraction.

    Args:
        result: Only its counts are used.
        fraction: The true one.
        modulation: Of a fully polarized beam. The default is about Klein and Nishina's at a few hundred keV.
        references: About how many unpolarized and how many polarized events serve it, if not plenty.
        scale: Of the background's sample, if that is small.
        systematic: Any further error of q and u that the result should include.
    """
    (unpolarized, polarized), background = references, result.counts - result.source_counts
    variance = (result.counts + scale * background) / result.source_counts**2
    variance += 1 / unpolarized + fraction**2 / polarized
    return math.hypot(math.sqrt(2 * variance) / modulation, systematic)


def assert_recovers(result, fraction, angle_deg, **setting):
    """The result holds the truth, its error is no wider than it should be, and that error excludes zero.

    `result` is a Result, or an object with the keys of its JSON. `setting` goes to `expected_error`.
    """
    assert np.hypot(*pulls(result, fraction, angle_deg)) < SIGMAS, f"It misses the truth: {result}"
    stated = math.sqrt(np.linalg.eigvalsh(result.covariance).max())
    expected = expected_error(result, fraction, **setting)
    assert stated < WIDEST * expected, f"Its error is {stated:.3g}, not about {expected:.3g}: {result}"
    # An estimate of zero would then fail the first assertion.
    zero = SimpleNamespace(q=0, u=0, covariance=result.covariance)
    sigmas = np.hypot(*pulls(zero, fraction, angle_deg))
    assert fraction == 0 or sigmas > SIGMAS, f"The truth is only {sigmas:.1f} errors from zero: {result}"


def assert_rate(happened, probability):
    """`happened` holds one outcome for each independent try."""
    test = stats.binomtest(int(np.sum(happened)), len(happened), probability)
    assert test.pvalue > 2 * stats.norm.sf(SIGMAS), f"{np.mean(happened):.4f}, expected {probability}"


def assert_standard_normal(values):
    values = np.asarray(values)
    assert np.all(np.abs(values.mean(axis=0)) < SIGMAS / math.sqrt(len(values))), values.mean(axis=0)
    assert abs(values.std() - 1) < SIGMAS / math.sqrt(2 * values.size), values.std()


BALLOON = "megalib/resource/examples/geomega/cosiballoon/COSIBalloon.12Detector.geo.setup"
GEOMEGA_WORLD = """
Material Nothing
Nothing.Density 1e-12
Nothing.Component H 1
Material Ge
Ge.Density 5
Ge.Component Ge 1
Volume World
World.Material Nothing
World.Shape BRIK 500 500 500
World.Mother 0
"""
# Geomega shapes with their volumes in closed form.
SHAPES = {
    "BRIK 1 2 3": 48,
    "TUBS 1 2 3": 18 * np.pi,
    "TUBE 0 2 3 30 120": 6 * np.pi,
    "TUBS 1 2 3 100 370": 13.5 * np.pi,
    "SPHE 1 2": 28 / 3 * np.pi,
    "SPHE 0 2 0 60 0 360": 8 / 3 * np.pi,
    "SPHE 1 2 60 90 10 190": 7 / 6 * np.pi,
    "SPHE 1 2 90 120 0 270": 7 / 4 * np.pi,
    "SPHE 0 2 120 180 0 360": 8 / 3 * np.pi,
    "CONE 1.5 0 2 0 0.5": 5.25 * np.pi,
    "CONS 1.5 1 2 0 1 45 225": 3 * np.pi,
    "TRD1 0 2 1 3": 24,
    "TRD2 1 2 2 1 3": 52,
    "TRAP 2 20 40 1 1 2 10 1 1 2 10": 24,
    "GTRA 2 20 40 0 1 1 2 10 0.5 0.5 1 10": 14,
    "PCON 0 360 4 -1 0 1 2 0 2 2 1 3 3 1 3": 15 * np.pi,
    "PCON 90 90 3 4 1 2 1 1 2 -2 0 2": 5 * np.pi,
    "PGON 0 360 6 2 -1 1 2 1 1 2": 12 * np.sqrt(3),
    "PGON 30 270 3 2 0 0 2 3 0 1": 21,
    "PGON 10 120 2 2 0 1 2 3 1 2": 6 * np.sqrt(3),
}


def part(name, shape="BRIK 1 1 1", mother="World", **properties):
    """The Geomega lines of a germanium volume."""
    properties = {"Material": "Ge", "Shape": shape, "Mother": mother, **properties}
    return f"Volume {name}\n" + "".join(
        f"{name}.{key} {value}\n" for key, value in properties.items() if value
    )


STACK = """
materials.silicon = { formula = "Si", density = 2.33 }
detectors.pixels = { channels = [40, 40], threshold = 20, merge_neighbours = true }
[[volumes]]
name = "wafer"
material = "silicon"
detector = "pixels"
box = [10, 10, 0.05]
grid.z = [-4.5, -3.5, -2.5, -1.5, -0.5, 0.5, 1.5, 2.5, 3.5, 4.5]
"""

"""Simulated observations of sources whose polarization varies, for the study of the models."""

from dataclasses import dataclass, replace

import numpy as np
from flights import (
    FOLD,
    INSTRUMENT,
    LOCAL,
    OFF,
    ON,
    PHOTONS_PER_EVENT,
    SECONDS,
    SOURCE,
    write_orientation,
)

import comptonpol as cp
from comptonpol import models

SPECTRUM, SOFTENING = "powerlaw:1.8,100,1500", ("powerlaw:0.8,100,1500", "powerlaw:2.8,100,1500")
PULSE = (np.array([405, 420, 450, 495.0]), np.array([0, 1, 0.6, 0]))
CONSTANT, UNPOLARIZED = models.Constant(fraction=0.6, angle_deg=30), models.Constant(fraction=0, angle_deg=0)


def truth_of(name, is_burst):
    """A clear case of each model, with the arguments that say at which time or energy its angle holds."""
    middle, rate = (440, 2.5) if is_burst else (500, 0.18)
    sides = {"step": ("before", "after"), "energy-step": ("below", "above")}.get(name, ("", ""))
    jump = {
        f"fraction_{sides[0]}": 0.7 if name == "step" else 0.35,
        f"angle_{sides[0]}_deg": 20,
        f"fraction_{sides[1]}": 0.7,
        f"angle_{sides[1]}_deg": 95,
    }
    usual = {"fraction": 0.7, "angle_deg": 30}
    slopes = {"fraction": 0.55, "angle_deg": 30, "fraction_per_decade": 0.4, "angle_deg_per_decade": 80}
    return {
        "constant": lambda: (CONSTANT, {}),
        "rotation": lambda: (models.Rotation(**usual, rate_deg_per_s=rate, time=middle), {"time": middle}),
        "step": lambda: (models.Step(**jump, time=middle - 5), {}),
        "energy-step": lambda: (models.EnergyStep(**jump, energy=300), {}),
        "energy-slope": lambda: (models.EnergySlope(**slopes, energy=250), {"energy": 250}),
        "rvm": lambda: (models.RotatingVector(**usual, inclination_deg=60, obliquity_deg=45, phase=0.3), {}),
    }[name]()


@dataclass(frozen=True)
class Scene:
    """An instrument's motion, a source and a way to get its background.

    Attributes:
        motion: "fixed", "rolling" or "slewing". A burst's instrument rolls by 250 deg while it shines.
        is_burst: Whether the source is one pulse of 90 s, or steady for 1000 s.
        background: "off", "sample", "self" or "off-pulse". A sample's rate against time is not told to the
            fit.
        is_softening: Whether the photon index goes from 0.8 to 2.8 while the source shines.
        source_counts: The source's events, about.
        background_counts: The background's in the same time.
    """

    motion: str
    is_burst: bool
    background: str
    is_softening: bool = False
    source_counts: float = 6000
    background_counts: float = 3000

    def __str__(self):
        source = ("softening " * self.is_softening) + ("burst" if self.is_burst else "steady")
        return f"{self.motion}, {source}, {self.background}"

    def orientation(self, folder):
        motion = "spinning" if self.motion == "rolling" and self.is_burst else self.motion
        return write_orientation(folder / f"{motion}.ori", motion)

    def source_events(self, folder, truth, rng):
        times, rates = PULSE if self.is_burst else (np.array([0.0, SECONDS]), np.ones(2))
        fine = np.linspace(times[0], times[-1], 200)
        curve, late = np.interp(fine, times, rates), np.linspace(0, 1, len(fine))
        parts = (
            zip(SOFTENING, (curve * (1 - late), curve * late), strict=True)
            if self.is_softening
            else [(SPECTRUM, curve)]
        )
        photons = PHOTONS_PER_EVENT * self.source_counts * (1 + (self.background == "off-pulse"))
        events = cp.Events.concatenate(
            [
                cp.simulate(
                    INSTRUMENT,
                    SOURCE,
                    spectrum,
                    photons=rng.poisson(photons * own.sum() / curve.sum()),
                    polarization=truth,
                    light_curve=(fine, own),
                    orientation=self.orientation(folder),
                    fold=FOLD,
                    seed=int(rng.integers(1 << 31)),
                )
                for spectrum, own in parts
            ]
        )
        events = events[events.phase < 0.7] if self.background == "off-pulse" else events
        return replace(events, phase=None, true_fraction=None)

    def observation(self, folder, pool, truth, rng):
        """A steady source's background rises and falls by a third along the way."""
        counts = rng.poisson(self.background_counts * (SECONDS / np.ptp(ON) if self.is_burst else 1))
        sky = pool[rng.choice(len(pool), counts + 3 * round(self.background_counts), replace=False)]
        time = rng.uniform(0, SECONDS, 3 * counts)
        time = time[(4 * rng.random(len(time)) < 3 + np.sin(2 * np.pi * time / 400)) | self.is_burst]
        time = np.sort(time[:counts])
        orientation = self.orientation(folder)
        background = cp.read_events(replace(sky[:counts], time=time), orientation=orientation)
        events = cp.Events.concatenate([self.source_events(folder, truth, rng), background])
        way = {
            "off": {"on": ON, "off": OFF},
            "sample": {"background": sky[counts:], "background_scale": 1 / 3},
            "self": {"self_background": True},
            "off-pulse": {"off_phase": (0.7, 1)},
        }[self.background]
        return cp.Observation(events, orientation=orientation, fold=FOLD, **way)

    def response(self, folder, rng):
        """References as a user would keep them: of a steady source, with its mean spectrum."""
        photons, seed = PHOTONS_PER_EVENT * 10 * self.source_counts, int(rng.integers(1 << 31))
        if self.motion != "slewing":
            return cp.simulate_response(INSTRUMENT, LOCAL, SPECTRUM, photons=photons, seed=seed)
        times = {"good_times": ON} if self.is_burst else {}
        return cp.simulate_response(
            INSTRUMENT,
            SOURCE,
            SPECTRUM,
            orientation=self.orientation(folder),
            **times,
            photons=photons,
            seed=seed,
        )


SCENES = (
    Scene("fixed", True, "off"),
    Scene("rolling", True, "off", is_softening=True),
    Scene("slewing", True, "off", is_softening=True),
    Scene("fixed", False, "sample", background_counts=10_000),
    Scene("rolling", False, "off-pulse", background_counts=10_000),
    Scene("slewing", False, "sample", background_counts=10_000),
    Scene("slewing", False, "self", source_counts=10_000, background_counts=20_000),
    Scene("fixed", False, "self", source_counts=10_000, background_counts=20_000),
)

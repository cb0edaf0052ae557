"""Simulated observations with what real flights have: gaps, dead time, the Earth and a turning instrument.

The source comes from `cp.simulate`. The background is drawn from a pool and given its times here, so that its
rate can be curved, and so that its exposure owes nothing to the code under test.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import comptonpol as cp
from comptonpol.data.attitude import axis_angles

INSTRUMENT, SPECTRUM = "germanium-array", "powerlaw:1.8,100,1500"
SOURCE, LOCAL = "galactic:0,90", "local:43.5,180"
ANGLE_DEG, SECONDS, STEP = 30, 1000, 5
ON, OFF, PULSE = (400, 500), [(0, 400), (500, SECONDS)], "pulse:405,415,480"
SAA, UNDECLARED_GAPS = (100, 200), [(420, 427), (330, 360)]
PHOTONS_PER_EVENT = 8.6
FOLD, OFF_PHASE = (0, 29.6), (0.5, 1)


def attitudes(motion, time):
    """The source is at the Galactic pole. Fixed or rolling, it lies 43.5 deg off axis."""
    tilt, roll, spin = 43.5 + 0 * time, 0 * time, 0 * time
    if motion == "rolling":
        roll = 0.1 * time + 25 * np.sin(2 * np.pi * time / 150)
    elif motion == "spinning":
        roll = 2.5 * time
    elif motion == "slewing":
        tilt, roll, spin = (
            70 * np.cos(2 * np.pi * time / 700) + 15 * np.sin(2 * np.pi * time / 100),
            0.05 * time,
            0.03 * time,
        )
    return Rotation.from_euler("ZYZ", np.column_stack([roll, tilt, spin]), degrees=True).as_matrix()


def live_share(time):
    """None in the SAA, and least during the burst. It changes only at the orientation's rows."""
    time = STEP * np.floor(time / STEP)
    share = 0.85 + 0.1 * np.cos(2 * np.pi * time / 400) - 0.35 * np.exp(-(((time - 420) / 25) ** 2))
    return share * ((time < SAA[0]) | (time >= SAA[1]))


def write_orientation(path, motion, *, has_losses=False, has_earth=None):
    """The Earth hides the source from 455 to 830 s."""
    time = np.arange(0, SECONDS + 1, STEP, float)
    axes = attitudes(motion, time)
    columns = [time, *(np.degrees(axis_angles(axes[:, :, axis]))[:, ::-1] for axis in (0, 2))]
    if has_losses:
        away = 2 * np.pi * (time - 142.5) / SECONDS
        zenith = np.degrees(axis_angles(np.column_stack([np.sin(away), 0 * away, np.cos(away)])))[:, ::-1]
        columns += [530 * (has_earth is not False) + 0 * time, zenith, STEP * live_share(time)]
    rows = (f"OG {' '.join(f'{value:.6f}' for value in row)}" for row in np.column_stack(columns))
    Path(path).write_text("\n".join(["Type OrientationsGalactic", *rows, "EN"]))
    return path


@dataclass(frozen=True)
class Flight:
    motion: str
    source: str
    """burst, steady or pulsar."""
    background: str
    """off, sample, fitted, self or off-pulse."""
    references: str
    """simulated or files."""
    has_losses: bool = False
    is_curved: bool = False
    source_counts: float = 2500
    background_rate: float = 25
    """Both before any loss."""

    def orientation(self, folder):
        return write_orientation(Path(folder) / "flight.ori", self.motion, has_losses=self.has_losses)

    def rate(self, time):
        """Of the background's events."""
        shape = (
            0.6 + 0.9 * (time / SECONDS) + 2.4 * (time / SECONDS - 0.45) ** 2
            if self.is_curved
            else 1 + 0 * time
        )
        return self.background_rate * shape * (live_share(time) * ~in_gap(time) if self.has_losses else 1)

    def events(self, folder, sky, fraction, rng):
        """The background's are the first of `sky`."""
        orientation, top = self.orientation(folder), 3 * self.background_rate
        source = cp.simulate(
            INSTRUMENT,
            SOURCE,
            SPECTRUM,
            photons=rng.poisson(PHOTONS_PER_EVENT * self.source_counts * (1 + 3 * (self.source == "pulsar"))),
            polarization=(fraction, ANGLE_DEG),
            light_curve=PULSE if self.source == "burst" else None,
            orientation=orientation,
            seed=int(rng.integers(1 << 31)),
        )
        if self.source == "pulsar":
            source = source[FOLD[1] * source.time % 1 < 0.25]
        time = np.sort(rng.uniform(0, SECONDS, rng.poisson(top * SECONDS)))
        time = time[rng.random(len(time)) * top < self.rate(time)]
        background = cp.read_events(
            replace(sky[: len(time)], time=time, good_time=None), orientation=orientation
        )
        return cp.Events.concatenate([source[~(in_gap(source.time) & self.has_losses)], background])

    def observation(self, folder, pool, fraction, rng, **options):
        sky = pool[rng.choice(len(pool), round(5 * self.background_rate * SECONDS), replace=False)]
        events, sample = (
            self.events(folder, sky, fraction, rng),
            replace(sky[-len(sky) * 3 // 5 :], time=None, good_time=None),
        )
        expected = self.rate((np.arange(20 * SECONDS) + 0.5) / 20).sum() / 20
        background = {
            "off": {"on": ON, "off": OFF},
            "sample": {
                "background": sample[: rng.poisson(0.95 * len(sample))],
                "background_scale": expected / (0.95 * len(sample)),
            },
            "fitted": {"background": sample, "background_scale": "fit"},
            "self": {"self_background": True},
            "off-pulse": {"fold": FOLD, "off_phase": OFF_PHASE},
        }[self.background]
        return cp.Observation(events, **{"orientation": self.orientation(folder), **background, **options})

    def runs(self, folder, rng, photons):
        """As a user's own simulations would be: of a steady source, with no loss."""
        beam = {"source": LOCAL}
        if self.motion == "slewing":
            curve = "flat:{},{}".format(*ON) if self.source == "burst" else None
            orientation = write_orientation(Path(folder) / "plain.ori", self.motion)
            beam = {"source": SOURCE, "orientation": orientation, "light_curve": curve}
        seed = int(rng.integers(1 << 31))
        return [
            cp.simulate(INSTRUMENT, spectrum=SPECTRUM, **beam, photons=size, polarization=state, seed=seed)
            for size, state in ((photons, None), (photons / 2, (1, 0)), (photons / 2, (1, 45)))
        ]

    def response(self, observation, runs, rng, photons):
        if runs is None:
            seed = int(rng.integers(1 << 31))
            return cp.simulate_response(
                INSTRUMENT, SOURCE, SPECTRUM, observation=observation, photons=photons, seed=seed
            )
        convention = "iau" if self.motion == "slewing" else "stereographic"
        angles = {"polarized_angles_deg": (0, 45), "convention": convention}
        return cp.make_response(runs[0], SOURCE, polarized=runs[1:], **angles, observation=observation)


def in_gap(time):
    return np.any([(time >= start) & (time < stop) for start, stop in UNDECLARED_GAPS], axis=0)

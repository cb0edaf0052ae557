"""Ways in which a real instrument, or its exported data, differ from the model."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from importlib.resources import files
from pathlib import Path

import numpy as np
from common import arm
from pools import ANGLE_DEG, SOURCE, draw, sky_events, source_events

import comptonpol as cp
from comptonpol.data.hits import Hits
from comptonpol.data.kinematics import events_from_sites
from comptonpol.physics.compton import scatter_cosine
from comptonpol.simulation.detector.external_hits import ordered

ARRAY, BARS = "germanium-array", "scatterer-absorber"
SPECTRUM = "powerlaw:1.8,100,1500"
PLATE = """
[materials.lead]
formula = "Pb"
density = 11.35

[[volumes]]
name = "plate"
material = "lead"
box = [8, 18, 0.1]
position = [5, 0, 4]
"""


@cache
def instrument_with(name, added="", **replaced):
    """A built-in instrument with more text, and with keys put before `merge_neighbours`."""
    text = (files("comptonpol.simulation") / "data" / f"{name}.toml").read_text()
    keys = "".join(f"{key} = {value}\n" for key, value in replaced.items())
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "real.toml")).write_text(
            text.replace("merge_neighbours", keys + "merge_neighbours") + added
        )
        return cp.read_instrument(path)


def channels(volume, setting="dead = true", **lists):
    return "\n".join(
        [
            "",
            "[[channels]]",
            f'volume = "{volume}"',
            *(f"{key} = {each}" for key, each in lists.items()),
            setting,
            "",
        ]
    )


def dead_strips(share):
    rng = np.random.default_rng(0)
    sides = [[np.flatnonzero(rng.random(40) < share).tolist() for _ in "xy"] for _ in range(12)]
    return "".join(channels(f"slab[{n}]", x_strips=x, y_strips=y) for n, (x, y) in enumerate(sides) if x or y)


def dead_pixels(share):
    rng = np.random.default_rng(0)
    shapes = {"scatterer": (8, 8)} | {f"{axis} wall[{n}]": (10, 8) for axis in "xy" for n in (0, 1)}
    lists = {name: np.argwhere(rng.random(shape) < share).tolist() for name, shape in shapes.items()}
    return "".join(channels(name, pixels=pixels) for name, pixels in lists.items() if pixels)


def beam_of(fraction, angle_deg=ANGLE_DEG, source=SOURCE, spectrum=SPECTRUM):
    return source, spectrum, fraction, angle_deg


# Enough for the runs of one case, most of which the next case needs too.
@lru_cache(maxsize=7)
def simulated(instrument, events, beam=None):
    """About so many events of a `beam_of`, or of the sky if there is none."""
    return sky_events(instrument, events) if beam is None else source_events(instrument, events, *beam)


def keeping(chance):
    """From the chance that each event is kept."""
    return lambda events: events[np.random.default_rng(0).random(len(events)) < chance(events)]


def site(events, number):
    return events.sites.position[events.sites.start + number]


def in_order(events, rows):
    """With each event's sites in the order of those rows."""
    sites = Hits(events.sites.count, events.sites.position[rows], events.sites.energy[rows])
    first, second = (sites.position[sites.start + number].astype(float) for number in (0, 1))
    deposit = sites.energy[sites.start].astype(float)
    return events_from_sites(
        first, second, deposit, events.energy - deposit, sites=sites, hit_count=events.hit_count
    )


def from_the_top(events):
    """Where a photon can have scattered first at the highest site."""
    sites = events.sites
    rows = np.lexsort([-sites.position[:, 2], sites.event])
    is_possible = scatter_cosine(events.energy, events.energy - sites.energy[rows[sites.start]]) > -1
    return in_order(events, np.where(is_possible[sites.event], rows, np.arange(len(rows))))


def with_gain(events):
    return ordered(replace(events.sites, energy=1.02 * events.sites.energy), cp.read_instrument(ARRAY))[0]


def blurred(events):
    noise = np.random.default_rng(0).normal(0, 0.1, events.sites.position.shape) * [0, 0, 1]
    return ordered(replace(events.sites, position=events.sites.position + noise), cp.read_instrument(ARRAY))[
        0
    ]


@dataclass(frozen=True)
class Mismatch:
    name: str
    model: str = ARRAY
    added: str = ""
    """To the real instrument's file."""
    processed: Callable = lambda events: events
    """What happens to the real events."""
    is_mendable: bool = False
    rejects_shared_strips: bool = False
    """The model does."""
    source: cp.Source = SOURCE
    spectrum: str = SPECTRUM
    stray: tuple = ()
    """A beam that shines during the observation alone, and its share of the counts."""

    def modelled(self):
        keys = {"reject_shared_strips": "true"} if self.rejects_shared_strips else {}
        return instrument_with(self.model, "", **keys)

    def source_pool(self, fraction, events):
        real = instrument_with(self.model, self.added)
        pool = self.processed(
            simulated(real, events, beam_of(fraction, source=self.source, spectrum=self.spectrum))
        )
        if not self.stray:
            return pool
        beam, share = self.stray
        count = round(len(pool) * share / (1 - share))
        return cp.Events.concatenate(
            [pool, draw(simulated(real, count, beam), count, np.random.default_rng(0))]
        )

    def sky_pool(self, events):
        return self.processed(simulated(instrument_with(self.model, self.added), events))


def _mendable(name, keeps):
    return Mismatch(name, processed=keeping(keeps), is_mendable=True)


MISMATCHES = [
    Mismatch("none", is_mendable=True),
    Mismatch(
        "3 of 12 detectors dead", added="".join(channels(f"slab[{n}]") for n in (1, 4, 8)), is_mendable=True
    ),
    Mismatch("one detector dead", added=channels("slab[8]"), is_mendable=True),
    Mismatch("4 % of the strips dead", added=dead_strips(0.04), is_mendable=True),
    Mismatch(f"5 % of the pixels of `{BARS}` dead", BARS, dead_pixels(0.05), is_mendable=True),
    Mismatch(
        "thresholds of 50 keV on one side",
        added="".join(channels(f"slab[{n}]", "threshold = 50") for n in range(6)),
        is_mendable=True,
    ),
    _mendable("a cut at a lever arm of 1 cm", lambda events: events.distance > 1),
    _mendable(
        "a cut at the horizon", lambda events: np.arccos(-events.direction[:, 2]) + events.theta < np.pi / 2
    ),
    _mendable(
        "cuts to 200-1000 keV and theta < 110 deg",
        lambda events: (abs(events.energy - 600) < 400) & (events.theta < np.radians(110)),
    ),
    _mendable("a cut to 3 hits or more", lambda events: events.hit_count > 2),
    _mendable("a cut to an ARM within 15 deg", lambda events: abs(arm(events, SOURCE)) < np.radians(15)),
    Mismatch("the model rejects strips that are hit twice", rejects_shared_strips=True, is_mendable=True),
    Mismatch("sites ordered from the top down", processed=from_the_top, is_mendable=True),
    Mismatch("polarized light from below, 10 %", stray=(beam_of(1, 30, cp.Source.local(140, 114)), 0.1)),
    Mismatch(
        "a second source 30 deg away, 17 %", stray=(beam_of(0, source=cp.Source.local(13.5, 294)), 0.17)
    ),
    Mismatch("1 mm of lead over one side", added=PLATE),
    Mismatch("the direction off by 5 deg", source=cp.Source.local(48.5, 294)),
    Mismatch("the index off by 0.5", spectrum="powerlaw:2.3,100,1500"),
    Mismatch("the gain off by 2 %", processed=with_gain),
    Mismatch("depths blurred by 1 mm", processed=blurred),
    Mismatch(
        "half of the events under 1 cm lost",
        processed=keeping(lambda events: 1 - 0.5 * (events.distance < 1)),
    ),
    Mismatch(
        "one column dead for half of the time",
        processed=keeping(
            lambda events: (
                1 - 0.5 * np.any([(site(events, n)[:, :2] > 0).all(axis=1) for n in (0, 1)], axis=0)
            )
        ),
    ),
    Mismatch(
        "30 % of the scatters between two sides lost",
        processed=keeping(lambda events: 1 - 0.3 * (site(events, 0)[:, 0] * site(events, 1)[:, 0] < 0)),
    ),
    Mismatch(
        "10 % of the scatters along x lost",
        processed=keeping(lambda events: 1 - 0.1 * events.direction[:, 0] ** 2),
    ),
]

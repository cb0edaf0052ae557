"""Cuts that the data have had and the references have not, or the other way round."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from comptonpol.analysis.mending.edges import lower_edge
from comptonpol.analysis.mending.horizon import Zenith
from comptonpol.analysis.mending.samples import DataAndReference, InstrumentEvents
from comptonpol.analysis.samples.scatters import peak_and_wings
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import compiled

_LOWER, _UPPER = 1, -1
# Rounding in a file may put an event just beyond the edge.
_ROUNDING = 1e-6
_MUCH = 0.3
_KEPT_BY_ITS_OWN_CUT = 0.99
# A line has a quarter of its sample's events within this share of its energy, and crowds them so much.
_LINE_WIDTH, _LINE_CROWDING = 0.1, 2
# So narrow a quarter, of a sample that is so wide, is a line whatever the other sample has there.
_SHARP_LINE, _WIDE_SAMPLE = 0.03, 0.2
# Between the odds of lying in the ARM peak, in two samples of other energies.
_PEAK_RATIO = 2.5
# cm.
_ONE_DETECTOR, _WIDEST_STRIP = 1.0, 0.3


@dataclass(frozen=True, eq=False)
class Quantity:
    values: Callable[[InstrumentEvents], Array | None]
    """A function that gives each event's value, or None if the sample lacks the quantity."""
    lower: str = ""
    upper: str = ""
    """The words for a cut at that end, with a place for its value. An end with none is not tried."""
    starts_alike: bool = False
    """Whether the instrument sets the lowest value, which is then the same for any background."""
    zenith: Zenith | None = None
    """The zenith from which the quantity counts, if it is an angle from one."""


@dataclass(frozen=True, eq=False)
class Cut:
    quantity: Quantity
    side: int
    value: float
    is_in_data: bool
    code = "cut"

    @property
    def fault(self) -> str:
        words = self.quantity.lower if self.side == _LOWER else self.quantity.upper
        if self.quantity is ENERGY and not self.is_in_data:
            verb = "starts" if self.side == _LOWER else "ends"
            return f"The references' spectrum {verb} at {self.value:.5g} keV"
        return f"The {'data' if self.is_in_data else 'references'} were cut {_filled(words, self.value)}"

    def __call__(self, seen: InstrumentEvents) -> InstrumentEvents:
        if not len(seen) or (values := self.quantity.values(seen)) is None:
            return seen
        return seen.where(self.side * (values - self.value) >= -_ROUNDING * abs(self.value))


def _filled(words: str, value: float) -> str:
    return words.format(float(f"{value:.5g}"))


def horizon_of(zenith: Zenith) -> Quantity:
    def reach(seen: InstrumentEvents) -> Array | None:
        # The times of references in the instrument frame are not those of the orientation.
        events, is_reference = seen.events, not seen.source.is_on_sky
        return zenith.reach_deg(events, is_reference=is_reference) if events.azimuth is None else None

    return Quantity(
        reach, upper=f"at the horizon, to cones within {{:g}} deg of {zenith.name}", zenith=zenith
    )


def horizon_cut(zenith: Zenith, deg: float, data: InstrumentEvents | None = None) -> Cut:
    cut = Cut(horizon_of(zenith), _UPPER, deg, is_in_data=False)
    return cut if data is None else replace(cut, is_in_data=len(cut(data)) > _KEPT_BY_ITS_OWN_CUT * len(data))


def _arm_deg(seen: InstrumentEvents) -> Array | None:
    # Exact events differ in it by rounding alone.
    return np.degrees(seen.scatters.arm).round(3) if seen.scatters else None


def _shared_strips(seen: InstrumentEvents) -> Array | None:
    return seen.sites.strips_apart if seen.sites and seen.events.lists_all_sites else None


def _across_strips(seen: InstrumentEvents) -> Array | None:
    """How far each scatter leaves its strip, cm, for flat detectors with strips along x and y."""
    if (distance := seen.events.distance) is None or seen.events.azimuth is not None:
        return None
    x, y, z = np.abs(seen.events.direction.T * distance)
    return np.where(z < _ONE_DETECTOR, np.minimum(np.minimum(x, y), _WIDEST_STRIP), _WIDEST_STRIP).round(2)


def _closest_sites(seen: InstrumentEvents) -> Array | None:
    if (sites := seen.events.sites) is None or not seen.events.lists_all_sites:
        return None
    return _shortest_steps(sites.count.astype(np.int32), np.ascontiguousarray(sites.position, np.float32))


@compiled()
def _shortest_steps(count: Array, position: Array) -> Array:
    shortest, first = np.full(len(count), np.inf), 0
    for event in range(len(count)):
        for site in range(first + 1, first + count[event]):
            squared = 0.0
            for axis in range(3):
                squared += (position[site, axis] - position[site - 1, axis]) ** 2
            shortest[event] = min(shortest[event], np.sqrt(squared))
        first += count[event]
    return shortest


ENERGY = Quantity(lambda seen: seen.events.energy, "to {:g} keV or more", "to {:g} keV or less")
QUANTITIES = (
    Quantity(
        lambda seen: seen.events.distance,
        "at {} cm, the shortest lever arm",
        "at {} cm, the longest lever arm",
        starts_alike=True,
    ),
    Quantity(
        lambda seen: seen.events.hit_count, "to {:g} hits or more", "to {:g} hits or fewer", starts_alike=True
    ),
    ENERGY,
    Quantity(
        lambda seen: np.degrees(seen.events.theta),
        "to scatter angles above {:g} deg",
        "to scatter angles below {:g} deg",
    ),
    Quantity(_arm_deg, "to an ARM above {:g} deg", "to an ARM below {:g} deg"),
    Quantity(_shared_strips, "to events that hit no strip twice", starts_alike=True),
    Quantity(_across_strips, "to events that do not scatter along a strip", starts_alike=True),
    Quantity(_closest_sites, "at {} cm, the shortest step between any sites", starts_alike=True),
)


def other_line(pair: DataAndReference) -> Cut | None:
    """The energy at which data or reference ends in a line, while much of the other goes on."""
    return next((cut for share, cut in _cuts(pair, ENERGY) if share > _MUCH and _is_line(pair, cut)), None)


def other_beam(pair: DataAndReference) -> Cut | None:
    """The energy at which data or reference ends, if the other has there mostly partial deposits.

    After a cut on the energy, the two would have their ARM peak alike.
    """
    for share, cut in _cuts(pair, ENERGY):
        after = pair.after(cut) if share > _MUCH and (pair.scale or not pair.has_background) else None
        if after is None or after.on.scatters is None:
            continue
        samples = (seen.scatters for seen in (after.on, after.off, after.run))
        on, off, run = (peak_and_wings(one.arm) if one else np.zeros(2) for one in samples)
        net, variance = np.maximum(on - after.scale * off, 1), on + after.scale**2 * off + 1
        change = abs(math.log(net[0] / net[1] * (run[1] + 1) / (run[0] + 1)))
        if change > math.log(_PEAK_RATIO) + 4 * math.sqrt(np.sum(variance / net**2 + 1 / (run + 1))):
            return cut
    return None


def _is_line(pair: DataAndReference, cut: Cut) -> bool:
    if cut.quantity is not ENERGY or cut.side == _LOWER:
        return False
    on, run = pair.on.events.energy, pair.run.events.energy
    own, other = (on, run) if cut.is_in_data else (run, on)
    start, other = np.quantile(own, 0.75), other[(other >= own.min()) & (other <= cut.value)]
    if start > (1 - _SHARP_LINE) * cut.value and own.min() < (1 - _WIDE_SAMPLE) * cut.value:
        return True
    is_narrow = start > (1 - _LINE_WIDTH) * cut.value
    return bool(is_narrow and 4 * _LINE_CROWDING * np.count_nonzero(other >= start) <= len(other))


def background_cuts(pair: DataAndReference) -> Iterator[str]:
    """Words for each cut that the background's sample has had, and the data have not."""
    for quantity in QUANTITIES if len(pair.off) else ():
        if not quantity.starts_alike:
            continue
        on, off = quantity.values(pair.on), quantity.values(pair.off)
        edge = None if on is None or off is None else lower_edge(off.astype(float), on.astype(float))
        if edge:
            yield _filled(quantity.lower, edge.value)


def clearest_cut(
    pair: DataAndReference, quantities: Sequence[Quantity], made: Sequence[Cut], least_share: float
) -> Cut | None:
    """The cut that takes the most events. It makes edges in other quantities too, which take fewer."""
    # Two grids of sites that differ a little would take turns without end.
    done = {(cut.quantity, cut.side) for cut in made}
    found = [
        (share, cut)
        for quantity in quantities
        for share, cut in _cuts(pair, quantity)
        if share >= least_share and (quantity, cut.side) not in done and not _is_line(pair, cut)
    ]
    # Of two that take the same events, the first is the likelier.
    return max(found, key=lambda each: round(each[0], 3))[1] if found else None


def _cuts(pair: DataAndReference, quantity: Quantity) -> Iterator[tuple[float, Cut]]:
    """The cuts in a quantity that only one sample has had, each after the share of events that it takes."""
    on, run = quantity.values(pair.on), quantity.values(pair.run)
    if on is None or run is None:
        return
    off = quantity.values(pair.off) if len(pair.off) else None
    off = on[:0] if off is None else off
    is_net = not pair.has_background or bool(len(off) and pair.scale)
    for side, words in ((_LOWER, quantity.lower), (_UPPER, quantity.upper)):
        if not words:
            continue
        own, sample, other = (side * values.astype(float) for values in (on, off, run))
        # A sample that was processed like the data shows their edge too, with many more events.
        edge = lower_edge(np.r_[own, sample], other) if len(sample) else None
        alone = lower_edge(own, other)
        if edge := edge if edge and (not alone or alone.share < 2 * edge.share) else alone:
            yield edge.share, Cut(quantity, side, side * edge.value + 0.0, is_in_data=True)
        elif is_net or (quantity.starts_alike and side == _LOWER):
            weights = np.r_[np.ones(len(own)), np.full(len(sample), -pair.scale)]
            if edge := lower_edge(other, np.r_[own, sample], weights):
                yield edge.share, Cut(quantity, side, side * edge.value + 0.0, is_in_data=False)

"""Detectors, strips and pixels that are dead, or have a higher threshold, in the data or the references."""

import itertools
import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from comptonpol.analysis.mending.edges import CLEAR, LEAK, lower_edge
from comptonpol.analysis.mending.samples import DataAndReference, InstrumentEvents, Reconstruction, reordered
from comptonpol.analysis.samples.sites import TOUCHING, Sites
from comptonpol.data.hits import Hits
from comptonpol.data.layout import Layout
from comptonpol.runtime.arrays import Array

Channel = tuple[int, int, int]
"""The detector, and the numbers along its x and y. A strip has `_ALL` for one of them."""
_ALL = -1
_SPAN = 1 << 20
# In pitches, of a site that one channel alone saw.
_ON_CENTRE = 0.05
# The background lights the detectors otherwise than the source does, and so tells less.
_TRUST_IN_BACKGROUND = 0.4
# An event's sites tend to lie in one detector.
_SITES_PER_VISIT = 2
# Two deposits on one strip can pass its threshold together.
_THRESHOLD_LEAK = 0.1
# Once some channels are plainly dead, so many of those that are added may be alive.
_FALSE_SHARE = 0.05
_MOST_IN_MARGINS = 0.01
_MOST_THRESHOLDS, _MOST_NAMED = 200, 6


@dataclass(frozen=True, eq=False)
class ChannelMask:
    """A correction that removes the sites which dead channels or higher thresholds would have missed.

    A dead strip leaves its partner unexplained, and costs the event.
    """

    layout: Layout
    reconstruction: Reconstruction | None
    """Makes events anew from their remaining sites. It is None if they do not list all sites."""
    is_in_data: bool
    thresholds: Mapping[int, float] = field(default_factory=dict)
    """The threshold of each detector, keV. A dead one's is infinite."""
    channels: Sequence[Channel] = ()

    @property
    def code(self) -> str:
        is_dead = max(self.thresholds.values(), default=math.inf) == math.inf
        return "dead-channels" if is_dead else "threshold"

    @property
    def fault(self) -> str:
        one, other = ("data", "references") if self.is_in_data else ("references", "data")
        places = [self._channel_words(channel) for channel in self.channels]
        for level in sorted(set(self.thresholds.values())):
            names = [
                self.layout.name_of(detector) for detector, own in self.thresholds.items() if own == level
            ]
            names = ["any detector"] if len(names) == len(self.layout) > 1 else names
            places += [f"{f'below {level:g} keV ' * (level != math.inf)}in {name}" for name in names]
        words = [f"no sites {place}" for place in places[:_MOST_NAMED]]
        if (more := len(places) - _MOST_NAMED) > 0:
            words.append(f"none in {more} more")
        return f"The {one} have {', '.join(words)}, where the {other} have many"

    def __call__(self, seen: InstrumentEvents) -> InstrumentEvents:
        if not len(seen) or (sites := seen.sites) is None:
            return seen
        levels = np.zeros(len(self.layout) + 1)
        levels[list(self.thresholds)] = list(self.thresholds.values())
        in_channel = self._in_channels(sites)
        is_silent = in_channel | (sites.hits.energy < levels[sites.places.detector])
        is_lost = sites.of_events(in_channel & sites.is_on_strips)
        if self.reconstruction is None or not seen.events.lists_all_sites:
            is_first_two = np.arange(len(is_silent)) - sites.hits.start[sites.hits.event] < 2
            return seen.where(~sites.of_events(is_silent & is_first_two))
        if not len(rows := np.flatnonzero(sites.of_events(is_silent))):
            return seen
        hits, event = sites.hits, sites.hits.event
        is_left = ~(is_silent | is_lost[event])
        count = np.bincount(event[is_left], minlength=len(hits))
        left = Hits(count, hits.position[is_left], hits.energy[is_left])
        return seen.holding(reordered(seen.events, rows, left[rows], self.reconstruction))

    def as_toml(self) -> str:
        """The mask as [[channels]] sections for the instrument's file."""
        settings = {
            detector: ["dead = true" if level == math.inf else f"threshold = {level:g}"]
            for detector, level in self.thresholds.items()
            if detector < len(self.layout)
        }
        for detector, group in itertools.groupby(sorted(self.channels), lambda channel: channel[0]):
            own = [channel[1:] for channel in group]
            lists = {
                "x_strips": [i for i, j in own if j == _ALL],
                "y_strips": [j for i, j in own if i == _ALL],
                "pixels": [[i, j] for i, j in own if _ALL not in (i, j)],
            }
            settings[detector] = [*(f"{key} = {each}" for key, each in lists.items() if each), "dead = true"]
        return "".join(
            "\n".join(["[[channels]]", f"volume = {json.dumps(self.layout.names[detector])}", *lines, "\n"])
            for detector, lines in settings.items()
        )

    def _in_channels(self, sites: Sites) -> Array:
        found = np.zeros(len(sites.hits.energy), bool)
        if self.channels:
            dead, (x, y) = _keys(*np.transpose(self.channels)), sites.places.channel
            sides = [(_ALL, np.floor(along + 1 - TOUCHING), np.floor(along + TOUCHING)) for along in (x, y)]
            for i, j in itertools.product(*sides):
                found |= np.isin(_keys(sites.places.detector, i, j), dead)
        return found

    def _channel_words(self, channel: Channel) -> str:
        detector, i, j = channel
        which = f"on x strip {i}" if j == _ALL else f"on y strip {j}" if i == _ALL else f"in pixel [{i}, {j}]"
        return f"{which} of {self.layout.names[detector]}"


def _keys(detector: Array, i: Array | int, j: Array | int) -> Array:
    i, j = (np.clip(np.asarray(number).astype(np.int64) + 1, 0, _SPAN - 1) for number in (i, j))
    return (detector.astype(np.int64) * _SPAN + i) * _SPAN + j


def _channel_of(key: int) -> Channel:
    return key // _SPAN**2, key // _SPAN % _SPAN - 1, key % _SPAN - 1


def dead_detectors(pair: DataAndReference, reconstruction: Reconstruction | None) -> Iterator[ChannelMask]:
    assert pair.run.layout is not None
    for is_in_data, dead in _empty(pair, lambda sites: sites.places.detector, _SITES_PER_VISIT):
        yield ChannelMask(pair.run.layout, reconstruction, is_in_data, dict.fromkeys(dead, math.inf))


def dead_channels(pair: DataAndReference, reconstruction: Reconstruction | None) -> Iterator[ChannelMask]:
    layout = pair.run.layout
    assert layout is not None
    # Under another origin, the channels at one rim would seem dead.
    if _share_in_margins(pair.on) - _share_in_margins(pair.run) > _MOST_IN_MARGINS:
        return

    def keys(sites: Sites) -> Array:
        detector, channel = sites.places.detector, sites.places.channel
        (i, j), many = np.round(channel), np.vstack([layout.channels, [0, 0]]).T.take(detector, axis=1)
        on_x, on_y = (np.abs(channel - (i, j)) < _ON_CENTRE) & (channel > -0.5) & (channel < many - 0.5)
        strips, pixels = sites.is_on_strips, ~sites.is_on_strips & (many.prod(axis=0) > 1)
        return np.concatenate(
            [
                _keys(detector, i, _ALL)[strips & on_x],
                _keys(detector, _ALL, j)[strips & on_y],
                _keys(detector, i, j)[pixels & on_x & on_y],
            ]
        )

    for is_in_data, dead in _empty(pair, keys, 1, group_size=_SPAN**2):
        yield ChannelMask(layout, reconstruction, is_in_data, channels=list(map(_channel_of, dead)))


def _share_in_margins(seen: InstrumentEvents) -> float:
    assert seen.sites is not None
    return float(np.mean(np.abs(seen.sites.places.across[:2]).max(axis=0) > 1))


def _empty(
    pair: DataAndReference, keys_of: Callable[[Sites], Array], repeats: int, group_size: int = 1 << 62
) -> Iterator[tuple[bool, list[int]]]:
    """The keys that the data lack, and those that the references lack. Each is held against its own group."""
    samples = pair.on, pair.off, pair.run
    each = [keys_of(seen.sites) if len(seen) and seen.sites else np.empty(0, np.int64) for seen in samples]
    counted = [np.unique(one.astype(np.int64), return_counts=True) for one in each]
    keys = np.unique(np.concatenate([own for own, _ in counted]))
    if not len(keys):
        return
    on, off, run = counts = [
        np.bincount(np.searchsorted(keys, own), number, len(keys)) for own, number in counted
    ]
    group = np.unique(keys // group_size, return_inverse=True)[1]
    all_on, all_off, all_run = (np.bincount(group, row)[group] for row in counts)
    all_run = np.maximum(all_run, 1)

    # Equation 12.2.
    purity = pair.source_counts / len(pair.on)
    trusted = all_on * (purity + _TRUST_IN_BACKGROUND * (1 - purity))
    trusted += _TRUST_IN_BACKGROUND * all_off * (off <= LEAK * run * all_off / all_run)
    evidence = run * np.log1p(trusted / all_run) * (on <= LEAK * run * all_on / all_run) / repeats
    if len(dead := _beyond_chance(evidence)):
        yield True, keys[dead].tolist()
    net = np.maximum(on - pair.scale * off - 2 * np.sqrt(on + pair.scale**2 * off), 0)
    evidence = net * np.log1p(all_run / np.maximum(all_on, 1)) * (run == 0) / repeats
    if len(dead := _beyond_chance(np.minimum(evidence, net * all_run / np.maximum(all_on, 1) / 2))):
        yield False, keys[dead].tolist()


def _beyond_chance(evidence: Array) -> Array:
    """The indices of the dead channels. `evidence` is -ln of the chance that a live one has no site."""
    order, tries = np.argsort(-evidence), math.log(len(evidence))
    if evidence[order[0]] < CLEAR - 3 + tries:
        return order[:0]
    passes = evidence[order] >= tries - np.log(_FALSE_SHARE * np.arange(1, len(order) + 1))
    return np.sort(order[: np.flatnonzero(passes)[-1] + 1])


def raised_thresholds(pair: DataAndReference, reconstruction: Reconstruction | None) -> Iterator[ChannelMask]:
    layout, on, run = pair.run.layout, pair.on.sites, pair.run.sites
    if reconstruction is None or layout is None or on is None or run is None:
        return
    everywhere = range(len(layout))
    for is_in_data, (inner, outer) in ((True, (on, run)), (False, (run, on))):
        edge = lower_edge(inner.hits.energy, outer.hits.energy, leak=_THRESHOLD_LEAK)
        levels = dict.fromkeys(everywhere if edge else (), edge.value if edge else 0.0)
        for detector in everywhere if 1 < len(layout) <= _MOST_THRESHOLDS else ():
            energies = (sites.hits.energy[sites.places.detector == detector] for sites in (inner, outer))
            own = lower_edge(*energies, leak=_THRESHOLD_LEAK, tries=len(layout))
            if own and own.value > 1.2 * levels.get(detector, 0):
                levels[detector] = own.value
        if levels:
            yield ChannelMask(layout, reconstruction, is_in_data, levels)

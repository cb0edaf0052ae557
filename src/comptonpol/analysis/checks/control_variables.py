"""Control variables: polarization hardly changes them, so data and references must agree in them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.sites import TOUCHING, Sites
from comptonpol.data.events import Events
from comptonpol.data.layout import Layout
from comptonpol.runtime.arrays import Array

_QUARTERS = 4
_INSTRUMENT = "Check the simulated instrument against the real one."


@dataclass(frozen=True, eq=False)
class EventForms:
    """The same events in three forms."""

    events: Events
    scatters: Scatters
    sites: Sites | None


@dataclass(frozen=True, eq=False)
class ControlVariable:
    """A quantity of each event, with the code and the words of the warning if data and references differ."""

    code: str
    values: Callable[[EventForms], Array | None]
    """A function that gives each event's value, or None if the sample lacks the variable."""
    difference: str
    """The start of the warning."""
    part: Callable[[float, float, Layout | None], str]
    """The words for the events from one value to another."""
    advice: str = _INSTRUMENT
    most_bins: int = 10


def _range(words: str) -> Callable[[float, float, Layout | None], str]:
    return lambda low, high, _: words.format(
        f"{round(low, 2):.3g}" + f" to {high:.{4 if high >= 1000 else 3}g}" * bool(high > 1.001 * low)
    )


def _detectors(words: str) -> Callable[[float, float, Layout | None], str]:
    def part(low: float, high: float, layout: Layout | None) -> str:
        assert layout is not None
        first, last = (layout.name_of(int(value) // _QUARTERS) for value in (low, high))
        place = first if first == last else f"{first} to {last}"
        return f"{words} in {'a part of ' * bool(high - low < _QUARTERS - 1)}{place}"

    return part


def _quarter_of_site(number: int) -> Callable[[EventForms], Array | None]:
    def values(forms: EventForms) -> Array | None:
        if (sites := forms.sites) is None:
            return None
        rows = sites.hits.start + number
        # The odd offset keeps a middle channel on one side.
        x, y = sites.places.across[:2].take(rows, axis=1) > 1e-3
        return sites.places.detector[rows] * _QUARTERS + 2 * x + y

    return values


def _pair_of_sides(forms: EventForms) -> Array | None:
    """The quarters of the instrument in which the first two sites lie, in either order."""
    if (sites := forms.sites) is None:
        return None
    middle = (sites.layout.centres.min(axis=0) + sites.layout.centres.max(axis=0))[:2] / 2 + 1e-3
    first, second = (
        (sites.hits.position[sites.hits.start + number, :2] > middle) @ [2, 1] for number in (0, 1)
    )
    return np.minimum(first, second) * _QUARTERS + np.maximum(first, second)


def _sides_words(low: float, high: float, _: Layout | None) -> str:
    first, second = (("-x -y", "-x +y", "+x -y", "+x +y")[side] for side in divmod(int(low), _QUARTERS))
    if first == second:
        return f"scatters within the quarter at {first}"
    return f"scatters between the quarters at {first} and {second}"


def _first_site(measure: Callable[[Array], Array]) -> Callable[[EventForms], Array | None]:
    def values(forms: EventForms) -> Array | None:
        sites = forms.sites
        return measure(sites.places.across.take(sites.hits.start, axis=1)) if sites else None

    return values


def _sharing(forms: EventForms) -> Array | None:
    if (sites := forms.sites) is None or not forms.events.lists_all_sites:
        return None
    first, second = (sites.places.detector[sites.hits.start + number] for number in (0, 1))
    return np.where(sites.strips_apart < TOUCHING, 2, first == second)


def _sharing_words(low: float, high: float, _: Layout | None) -> str:
    kinds = "scatters between two detectors", "scatters within a detector", "events that hit a strip twice"
    return kinds[int(low)]


def _smallest_deposit(forms: EventForms) -> Array | None:
    if (sites := forms.events.sites) is None or not forms.events.lists_all_sites:
        return None
    return np.minimum.reduceat(sites.energy, sites.start)


_WHERE = "The data's sites lie otherwise than the references'"
ARM = ControlVariable(
    "arm",
    lambda one: np.degrees(np.abs(one.scatters.arm)),
    "The data's ARM distribution disagrees with response plus background",
    _range("events at {} deg"),
    "Check the direction, the simulated instrument, whether there is a second source, and {background}.",
)
CONTROL_VARIABLES = (
    ControlVariable("sites", _quarter_of_site(0), _WHERE, _detectors("first sites"), most_bins=96),
    ControlVariable("sites", _quarter_of_site(1), _WHERE, _detectors("second sites"), most_bins=96),
    ControlVariable("sites", _pair_of_sides, _WHERE, _sides_words, most_bins=200),
    ControlVariable(
        "sites",
        _first_site(lambda across: np.abs(across[:2]).max(axis=0)),
        _WHERE,
        _range("first sites at {} of the way to a detector's rim"),
        most_bins=6,
    ),
    ControlVariable(
        "sites",
        _first_site(lambda across: (across[2] + 1) / 2),
        _WHERE,
        _range("first sites at {} of a detector's depth"),
        most_bins=5,
    ),
    ControlVariable(
        "lever-arm",
        lambda one: one.events.distance,
        "The data's lever arms differ from the references'",
        _range("lever arms of {} cm"),
        "Check for cuts, and the simulated position resolution.",
        14,
    ),
    ControlVariable(
        "hit-count",
        lambda one: one.events.hit_count,
        "The data's numbers of hits differ from the references'",
        _range("events with {} hits"),
        "Check for cuts, and how neighbouring channels are joined.",
        100,
    ),
    ControlVariable(
        "shared-strips",
        _sharing,
        "The data's sites share detectors and strips otherwise than the references'",
        _sharing_words,
        "Check how strips are paired.",
        100,
    ),
    ControlVariable(
        "deposits",
        _smallest_deposit,
        "The data's smallest deposits differ from the references'",
        _range("deposits of {} keV"),
        "Check the simulated thresholds and spectrum.",
        14,
    ),
    ControlVariable(
        "spectrum",
        lambda one: one.scatters.energy,
        "The data's spectrum disagrees with response plus background",
        _range("events of {} keV"),
        "Check the simulated spectrum, and {background}.",
    ),
    ControlVariable(
        "scatter-angle",
        lambda one: np.degrees(one.scatters.theta),
        "The data's scatter angles differ from the references'",
        _range("scatters by {} deg"),
        "Check for cuts, and the simulated spectrum.",
    ),
    ARM,
)
# Flat detectors make short scatters lie flat.
_STEEPNESS = ControlVariable(
    "lever-arm",
    lambda one: np.abs(one.events.direction[:, 2]),
    "The data's scatters are steeper or flatter than the references', as after a cut on the lever arm",
    _range("scatters whose direction has a |z| of {}"),
    "Give the lever arms too, so that a cut can be mended.",
)


def control_variables_of(data: Events) -> tuple[ControlVariable, ...]:
    """The variables in which to compare these events, which are in the instrument frame."""
    return (*CONTROL_VARIABLES, _STEEPNESS) if data.distance is None else CONTROL_VARIABLES

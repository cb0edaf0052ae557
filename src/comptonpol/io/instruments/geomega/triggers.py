"""A model's triggers and vetoes."""

import math
from pathlib import Path
from typing import Literal

from comptonpol.io import streams
from comptonpol.io.instruments.geomega.declarations import Declarations, Thing
from comptonpol.io.instruments.geomega.detectors import names_of, type_name
from comptonpol.io.instruments.geomega.includes import named_file
from comptonpol.io.instruments.geomega.lines import Line
from comptonpol.simulation.detector.kinds import Condition, Trigger

_MAP_ACTIONS: dict[str, Literal["accept", "veto", "accept despite vetoes"]] = {
    "TV": "accept",
    "VT": "veto",
    "TN": "accept despite vetoes",
}
_NUMBERED_TYPES = (
    "Strip2D Calorimeter Strip3D Scintillator DriftChamber Strip3DDirectional AngerCamera Voxel3D"
)
_RING = "_GuardRing"
_MOST_HITS = 10_000


def triggers_of(found: Declarations, main: Path) -> tuple[Trigger, ...]:
    """A model's triggers. Where it has none, every event with a hit is kept."""
    triggers = []
    for thing in found.each("trigger"):
        is_map = thing.type == "TriggerMap"
        triggers += _mapped(thing.required("Map"), found, main) if is_map else [_basic(thing, found)]
    return tuple(triggers) or (Trigger("accept", ()),)


def only_vetoes(detector: Thing, triggers: tuple[Trigger, ...]) -> bool:
    actions = {
        trigger.action
        for trigger in triggers
        for condition in trigger.conditions
        if condition.least > 0 and not condition.is_guard_ring and {*condition.names} & {*names_of(detector)}
    }
    return actions == {"veto"}


def _basic(thing: Thing, found: Declarations) -> Trigger:
    counting = thing.last("TriggerByDetector", "TriggerByChannel")
    counts_modules = counting is None or counting.truth(2) == (counting.words[1] == "TriggerByDetector")
    conditions = []
    for keyword, line in thing.properties:
        if keyword.endswith(("Detector", "DetectorType")) and keyword != "TriggerByDetector":
            if keyword == "NegativeDetectorType":
                continue
            name, least = line.expect(2, 2)
            conditions.append(
                Condition(
                    (_watched(keyword, name, line, found),),
                    line.count(least, 0, _MOST_HITS),
                    counts_modules=counts_modules and keyword != "PositiveDetectorType",
                    is_guard_ring=keyword.startswith("GuardRing"),
                )
            )
    if not conditions:
        raise thing.line.error(f"{thing.name} watches nothing. Give it a Detector or a DetectorType.")
    return Trigger("veto" if thing.is_set("Veto") else "accept", tuple(conditions))


def _watched(keyword: str, name: str, line: Line, found: Declarations) -> str:
    if not keyword.endswith("Type"):
        detector = found.find("detector", name, line)
        if detector.template:
            line.warn("as in MEGAlib, a trigger on a named detector applies to all of its kind.")
        return (detector.template or detector).name
    types = _NUMBERED_TYPES.split()
    if keyword == "PositiveDetectorType":
        name = types[line.count(name, 1, len(types)) - 1]
    if name not in {detector.type for detector in found.each("detector")}:
        raise line.error(f"the model has no detector of type {name}. The types are {', '.join(types)}.")
    return type_name(name)


def _mapped(naming: Line, found: Declarations, main: Path) -> list[Trigger]:
    """The triggers of a map. DT names the detectors; other lines give their hits, or with a + the least."""
    path = named_file(naming, naming.expect(2, 1)[0], main)
    lines = [
        Line(path, row, text, naming.remarks)
        for row, text in enumerate(streams.read_text(path).split("\n"), 1)
    ]
    header = next((line for line in lines if line.first == "DT"), None)
    if header is None or len(header.words) < 2:
        raise naming.error(f"{path} names no detectors. Add a line DT with their names.")
    watched = [
        (found.find("detector", name.removesuffix(_RING), header).name, name.endswith(_RING))
        if name not in found.things["detector"]
        else (name, False)
        for name in header.words[1:]
    ]
    triggers = []
    for line in (line for line in lines if line.first in _MAP_ACTIONS):
        conditions = []
        for (name, is_ring), word in zip(watched, line.expect(1, len(watched)), strict=True):
            least = line.count(word.removesuffix("+"), 0, _MOST_HITS)
            most = math.inf if word.endswith("+") else least
            conditions.append(Condition((name,), least, most, is_guard_ring=is_ring))
        # A veto is counted under its last condition, which should be one that asks for a hit.
        triggers.append(
            Trigger(_MAP_ACTIONS[line.first], tuple(sorted(conditions, key=lambda one: one.least)))
        )
    return triggers

"""A Geomega file as an instrument."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from comptonpol.errors import InputError
from comptonpol.io.instruments.geomega.declarations import Declarations, Thing, declare
from comptonpol.io.instruments.geomega.detectors import detector_of
from comptonpol.io.instruments.geomega.includes import read_lines
from comptonpol.io.instruments.geomega.lines import Line, Remarks
from comptonpol.io.instruments.geomega.macros import expand
from comptonpol.io.instruments.geomega.placement import Layout, lay_out
from comptonpol.io.instruments.geomega.triggers import only_vetoes, triggers_of
from comptonpol.runtime.arrays import Array
from comptonpol.simulation.geometry.compiled import compile_geometry, new_scratch
from comptonpol.simulation.geometry.navigation import volumes_at
from comptonpol.simulation.instrument import WORLD, Instrument

Reading = dict[int, tuple[Thing, int]]
"""The detector and the module of each sensitive volume."""


def read_geomega(path: Path) -> Instrument:
    remarks = Remarks()
    found = declare(expand(read_lines(path, remarks)))
    layout = lay_out(found, str(path))
    triggers, reading = triggers_of(found, path), _reading(found, layout)
    volumes = list(layout.volumes)
    detector = cache(lambda thing, shape: detector_of(thing, shape, only_vetoes(thing, triggers)))
    for number, (thing, module) in (reading | _named(found, layout, reading)).items():
        volumes[number] = replace(
            volumes[number], detector=detector(thing, volumes[number].shape), module=module
        )
    if not any(volume.material.density > 0 for volume in volumes):
        raise InputError(f"{path} places no volume of matter. Name the model's main file, the .geo.setup.")
    title = (found.settings[key].words[1:2] for key in ("Name", "Version") if key in found.settings)
    name = path.name.removesuffix(".setup").removesuffix(".geo")
    instrument = Instrument(name, ", version ".join(map("".join, title)), tuple(volumes), triggers)
    start = _start_sphere(found.settings.get("SurroundingSphere"), instrument.bounding_sphere[1])
    return replace(instrument, start_sphere=start, warnings=tuple(remarks))


def _start_sphere(line: Line | None, reach: float) -> tuple[Array, float] | None:
    """The sphere that beams light. It holds all matter, unless most of that is meant as surroundings."""
    if line is None:
        return None
    radius, x, y, z, *_ = line.numbers(1, 4, 5)
    if not 0 < radius < reach / 2:
        return None
    line.warn(
        f"matter reaches {reach:.0f} cm from its middle, far beyond this sphere. As in cosima, photons start "
        "at the sphere, so what lies outside it scatters them and casts no shadow."
    )
    return np.array([x, y, z]), radius


def _volumes_named(found: Declarations, lines: list[Line]) -> list[Thing]:
    return [found.find("volume", "".join(line.words[2:3]), line) for line in lines]


def _reading(found: Declarations, layout: Layout) -> Reading:
    """The sensitive volumes, copies included. A module is a placed DetectorVolume."""
    readers: dict[Thing, tuple[Thing, list[Thing]]] = {}
    for detector in (thing for thing in found.each("detector") if thing.template is None):
        sensitive = _volumes_named(
            found, detector.lines("SensitiveVolume") or [detector.required("SensitiveVolume")]
        )
        housing = _volumes_named(found, detector.lines("DetectorVolume")[-1:])
        # Several sensitive volumes are read as one, within the volume that they share.
        readers |= dict.fromkeys(sensitive, (detector, housing if len(sensitive) == 1 else sensitive))
    reading: Reading = {}
    parts: dict[Thing, list[int]] = {}
    for number, thing in enumerate(layout.things):
        reader = readers.get(thing) or readers.get(thing.template or thing)
        if reader is None or layout.volumes[number].material.density == 0:
            continue
        detector, housing = reader
        holders = (
            one
            for one in _lineage(layout, number)
            if {layout.things[one], layout.things[one].template} & {*housing}
        )
        reading[number] = detector, next(holders, number)
        if len(housing) > 1:
            parts.setdefault(detector, []).append(number)
    for detector, numbers in parts.items():
        # The parts of one module follow each other, since nothing else sensitive may lie among them.
        count = len({layout.things[number] for number in numbers})
        reading |= {
            number: (detector, numbers[place - place % count]) for place, number in enumerate(numbers)
        }
    for detector in {detector for detector, _ in readers.values()} - {
        detector for detector, _ in reading.values()
    }:
        detector.line.warn("this detector's sensitive volume is virtual, a vacuum, or not placed.")
    return reading


def _lineage(layout: Layout, number: int) -> list[int]:
    lineage = []
    while number != WORLD:
        lineage.append(number)
        number = layout.volumes[number].mother
    return lineage


def _named(found: Declarations, layout: Layout, reading: Reading) -> Reading:
    """The volumes of the modules that named detectors are assigned to."""
    named = [thing for thing in found.each("detector") if thing.template is not None]
    if not named or not reading:
        return {}
    paths = {volume.name: number for number, volume in enumerate(layout.volumes)}
    bare = Instrument("", "", tuple(layout.volumes))
    assigned = {}
    for thing in named:
        line = thing.required("Assign")
        if len(line.expect(2, 1, 3)) == 1:
            number = paths.get(line.words[2], WORLD)
        else:
            geometry = compile_geometry(bare)
            number = int(volumes_at(geometry, new_scratch(geometry), np.array([line.numbers(2, 3)]))[0])
        if number not in reading or reading[number][0] is not thing.template:
            assert thing.template is not None
            example = next((n for n, (detector, _) in reading.items() if detector is thing.template), None)
            hint = f", such as {layout.volumes[example].name}" if example is not None else ""
            raise line.error(f"this is no sensitive volume of {thing.template.name}. Assign one{hint}.")
        assigned[reading[number]] = thing
    return {number: (assigned[own], own[1]) for number, own in reading.items() if own in assigned}

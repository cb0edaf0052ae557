"""Instruments from TOML files."""

import difflib
import itertools
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError
from scipy.spatial.transform import Rotation

from comptonpol.errors import InputError
from comptonpol.io.instruments.toml_schema import (
    KEYS,
    ChannelSection,
    DetectorSection,
    InstrumentFile,
    VolumeSection,
)
from comptonpol.io.streams import read_toml
from comptonpol.limits import MOST_VOLUMES
from comptonpol.physics.materials import VACUUM, Material
from comptonpol.simulation.detector.kinds import SENSITIVE, SHIELD, Detector
from comptonpol.simulation.geometry import shapes
from comptonpol.simulation.geometry.solids import Solid
from comptonpol.simulation.geometry.survey import overlaps
from comptonpol.simulation.instrument import WORLD, Instrument, Volume

_MOST_FAULTS = 8
Entry = TypeVar("Entry")


def read_toml_instrument(path: Path) -> Instrument:
    content = read_toml(path)
    try:
        instrument = _build(path.stem, InstrumentFile.model_validate(content))
    except ValidationError as error:
        faults = [_explain(fault, content) for fault in error.errors()]
    except InputError as error:
        faults = [str(error)]
    else:
        faults = [
            f"{overlap}. Move or resize them, or nest one in the other with `inside`."
            for overlap in itertools.islice(overlaps(instrument), _MOST_FAULTS)
        ]
    if faults:
        raise InputError(" ".join(f"{path}: {fault}" for fault in faults[:_MOST_FAULTS]))
    return instrument


def _explain(fault: Mapping[str, Any], content: dict[str, Any]) -> str:
    place = fault["loc"]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
    entry = content["volumes"][place[1]] if len(place) > 1 and place[0] == "volumes" else None
    if isinstance(entry, dict) and "name" in entry:
        key += f" (of {entry['name']!r})"
    if fault["type"] == "extra_forbidden":
        return (
            f"{key} is no known key here. {_suggestion(str(place[-1]), KEYS - {place[-1]}) or 'Remove it.'}"
        )
    return (
        f"{key} is missing. Add it."
        if fault["type"] == "missing"
        else f"{key}: {fault['msg'].removeprefix('Value error, ')}."
    )


def _suggestion(name: str, known: Iterable[str]) -> str:
    return "".join(f"Did you mean {guess!r}?" for guess in difflib.get_close_matches(name, sorted(known), 1))


def _find(name: str, known: Mapping[str, Entry], key: str) -> Entry:
    if name not in known:
        choices = (
            _suggestion(name, known) or f"Choose from {', '.join(list(known)[:12]) or 'those above it'}."
        )
        raise InputError(f"{key}: {name!r} is not defined. {choices}")
    return known[name]


def _build(name: str, file: InstrumentFile) -> Instrument:
    materials = {VACUUM.name: VACUUM}
    for key, section in file.materials.items():
        try:
            materials[key] = Material.mixed(
                key, section.density, section.mass_fractions or {section.formula: 1}
            )
        except InputError as error:
            raise InputError(f"materials.{key}: {error}") from None
    detectors = {key: _detector(section) for key, section in file.detectors.items()}
    volumes: list[Volume] = []
    copies: dict[str, list[int]] = {}
    for number, entry in enumerate(file.volumes):
        key = f"volumes[{number}]"
        if entry.name in copies:
            raise InputError(f"{key}.name: {entry.name!r} is taken. Give each entry a name of its own.")
        mothers = [WORLD] if entry.inside is None else _find(entry.inside, copies, f"{key}.inside")
        material = _find(entry.material, materials, f"{key}.material")
        detector = None if entry.detector is None else _find(entry.detector, detectors, f"{key}.detector")
        made = _place(entry, key, material, detector, mothers, volumes)
        copies[entry.name] = list(range(len(volumes), len(volumes) + len(made)))
        copies |= {volume.name: [len(volumes) + offset] for offset, volume in enumerate(made)}
        volumes += made
    for number, channels in enumerate(file.channels):
        for index in _find(channels.volume, copies, f"channels[{number}].volume"):
            _set_thresholds(volumes[index], channels, f"channels[{number}]")
    if not any(volume.role == "sensitive" for volume in volumes):
        raise InputError("volumes: none is sensitive. Give at least one a `detector` that is no shield.")
    return Instrument(name, file.description, tuple(volumes))


def _place(
    entry: VolumeSection,
    key: str,
    material: Material,
    detector: Detector | None,
    mothers: list[int],
    earlier: list[Volume],
) -> list[Volume]:
    """A copy at each point of the grid, within each mother."""
    shape, grid = _shape(entry), entry.grid
    if detector and material.density == 0:
        raise InputError(f"{key}.detector: a vacuum detects nothing. Give the volume a material.")
    if detector and detector.guard_ring[0] >= shape.bounds[1, :2].min():
        raise InputError(f"{key}.detector: its guard_ring leaves no room for channels. Make it narrower.")
    count = len(mothers) * len(grid.x) * len(grid.y) * len(grid.z)
    if len(earlier) + count > MOST_VOLUMES:
        raise InputError(
            f"{key}.grid: there are over {MOST_VOLUMES:,} volumes. Use channels for a fine array."
        )
    rotation = Rotation.from_euler("xyz", entry.rotation, degrees=True).as_matrix().round(15)
    made = []
    for copy, (mother, *point) in enumerate(itertools.product(mothers, grid.x, grid.y, grid.z)):
        turn, origin = (
            (np.eye(3), np.zeros(3))
            if mother == WORLD
            else (earlier[mother].rotation, earlier[mother].position)
        )
        made.append(
            Volume(
                name=entry.name if count == 1 else f"{entry.name}[{copy}]",
                shape=shape,
                material=material,
                rotation=turn @ rotation,
                position=turn @ np.add(point, entry.position) + origin,
                mother=mother,
                detector=detector,
            )
        )
    return made


def _shape(entry: VolumeSection) -> Solid:
    if entry.box:
        return shapes.box(entry.box)
    if cone := entry.cone:
        return shapes.polycone(
            [(-cone.height / 2, 0, cone.bottom_radius), (cone.height / 2, 0, cone.top_radius)]
        )
    if tube := entry.cylinder:
        return shapes.cylinder(tube.radius, tube.height, tube.inner_radius)
    assert entry.sphere is not None
    return shapes.sphere(entry.sphere.radius, entry.sphere.inner_radius)


def _detector(section: DetectorSection) -> Detector:
    if section.veto is not None:
        return Detector(
            names=SHIELD, is_shield=True, energy_sigma=section.energy_sigma, threshold=section.veto
        )
    return Detector(
        names=SENSITIVE,
        depth_sigma=() if section.depth_sigma is None else ((0.0, section.depth_sigma),),
        guard_ring=(section.guard_ring, section.guard_ring, 0.0),
        guard_ring_trigger=math.inf if section.guard_ring_veto is None else section.guard_ring_veto,
        **section.model_dump(exclude={"depth_sigma", "guard_ring", "guard_ring_veto", "veto"}),
    )


def _set_thresholds(volume: Volume, section: ChannelSection, key: str) -> None:
    detector = volume.detector
    if detector is None or volume.role == "shield":
        raise InputError(f"{key}.volume: {volume.name} has no channels. Name a sensitive volume.")
    across, along = detector.channels
    has_strips = detector.readout == "strips"
    if section.pixels if has_strips else section.x_strips or section.y_strips:
        wanted = "x_strips and y_strips" if has_strips else "pixels"
        raise InputError(f"{key}: {volume.name} has {detector.readout}. List its channels under {wanted}.")
    pairs = [*section.pixels, *((i, 0) for i in section.x_strips), *((0, j) for j in section.y_strips)]
    if any(i >= across or j >= along for i, j in pairs):
        raise InputError(f"{key}: {volume.name} has {across} by {along} channels. Number them from 0.")
    listed = [
        *section.x_strips,
        *(across + j for j in section.y_strips),
        *(i * along + j for i, j in section.pixels),
    ]
    threshold = section.threshold if "threshold" in section.model_fields_set else math.inf
    volume.thresholds.update(dict.fromkeys(listed or range(detector.channel_count), threshold))

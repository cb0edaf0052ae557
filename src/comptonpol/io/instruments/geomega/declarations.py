"""The things that a model declares, each with the lines that set its properties."""

import difflib
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from comptonpol.io.instruments.geomega.lines import Line

_DETECTOR_TYPES = {
    **{
        spelling: name
        for name in "Strip2D Strip3D Strip3DDirectional DriftChamber AngerCamera Calorimeter Voxel3D".split()  # noqa: SIM905
        for spelling in (name, f"MD{name}")
    },
    **dict.fromkeys(("Scintillator", "Simple", "ACS", "MDACS"), "Scintillator"),
}
_KINDS = {
    **{word: word.lower() for word in ("Volume", "Material", "Shape", "Orientation", "System")},
    **dict.fromkeys(("Trigger", "TriggerBasic", "TriggerMap"), "trigger"),
    **dict.fromkeys(_DETECTOR_TYPES, "detector"),
}
# Where a keyword has several spellings, they are joined by | and the first is the one used here. Any
# may also end in At, and GuardRing may be Guardring.
_READ = {
    "material": "Density ComponentByAtoms|Component ComponentByMass Copy",
    "orientation": "Position|Translation Rotation|Rotate",
    "shape": "Parameters|Shape",
    "trigger": """Veto TriggerByChannel TriggerByDetector Detector DetectorType Map PositiveDetectorType
        GuardRingDetector GuardRingDetectorType""",
    "system": "",
    "volume": "Material Shape Mother Position Rotation|Rotate Orientation Scale Virtual Many Copy",
    "detector": """SensitiveVolume DetectorVolume NamedDetector|Named Assign NoiseThreshold TriggerThreshold
        NoiseThresholdEqualsTriggerThreshold|NoiseThresholdEqualTriggerThreshold FailureRate Overflow Offset
        EnergyResolution EnergyResolutionType StripNumber|Strip|Strips
        VoxelNumber|Voxels|Voxel|PixelNumber|Pixels|Pixel DepthResolution
        DepthResolutionThreshold PositionResolution Positioning
        GuardRingTriggerThreshold GuardRingEnergyResolution""",
}
# For display, for timing, outdated, or implied by the geometry.
_IGNORED = {
    "material": "RadiationLength Sensitivity",
    "trigger": "NegativeDetectorType",
    "system": "TimeResolution",
    "volume": "Color LineStyle LineWidth Visibility Absorptions",
    "detector": """StructuralPitch StructuralOffset StructuralSize Width Pitch StripLength Orientation
        NoiseAxis HitPosition VoxelSimulation PulseShape TimeResolution LightSpeed""",
}
_NOT_SIMULATED = """EnergyLossMap EnergyCalibration BlockTrigger DriftConstant EnergyPerElectron
    LightDetectorPosition LightEnergyResolution
    DirectionalResolution EnergyResolutionDepthCorrection
    TriggerThresholdDepthCorrection
    NoiseThresholdDepthCorrection"""
_SETTINGS = """Name Version SurroundingSphere ShowSurroundingSphere ShowVolumes ShowOnlySensitiveVolumes Echo
    Print DoSanityChecks ComplexER IgnoreShortNames DefaultColor DetectorSearchTolerance
    AbsorptionFileDirectory CrossSectionFilesDirectory CrossSectionPath VirtualizeNonDetectorVolumes"""


def _spellings(table: str) -> dict[str, str]:
    return {spelling: group.split("|")[0] for group in table.split() for spelling in group.split("|")}


_KEYWORDS = {
    kind: _spellings(f"{read} {_IGNORED.get(kind, '')} {_NOT_SIMULATED if kind == 'detector' else ''}")
    for kind, read in _READ.items()
}


@dataclass(eq=False)
class Thing:
    name: str
    type: str
    """The type of a detector, a trigger or a shape."""
    line: Line
    template: "Thing | None" = None
    """The original of a copy, or of a named detector."""
    properties: list[tuple[str, Line]] = field(default_factory=list)

    def lines(self, *keywords: str) -> list[Line]:
        """The thing's own lines with any of the keywords, or else its template's."""
        own = [line for keyword, line in self.properties if keyword in keywords]
        return own if own or self.template is None else self.template.lines(*keywords)

    def last(self, *keywords: str) -> Line | None:
        return next(reversed(self.lines(*keywords)), None)

    def required(self, keyword: str) -> Line:
        if (line := self.last(keyword)) is None:
            raise self.line.error(f"{self.name} has no {keyword}. Add the line {self.name}.{keyword}.")
        return line

    def is_set(self, keyword: str) -> bool:
        line = self.last(keyword)
        return line is not None and line.truth(2)


@dataclass
class Declarations:
    things: dict[str, dict[str, Thing]] = field(default_factory=lambda: {kind: {} for kind in _READ})
    settings: dict[str, Line] = field(default_factory=dict)
    strays: dict[str, Line] = field(default_factory=dict)
    """Lines that may be misspelt declarations, by the name that they would declare."""

    def each(self, kind: str) -> Iterator[Thing]:
        return iter(self.things[kind].values())

    def find(self, kind: str, name: str, line: Line) -> Thing:
        if name not in self.things[kind]:
            if stray := self.strays.get(name):
                raise stray.error(
                    f"{stray.first} declares no {kind}. {_guess(stray.first, _KINDS) or 'Correct it.'}"
                )
            raise line.error(f"there is no {kind} {name}. {_guess(name, self.things[kind]) or 'Declare it.'}")
        return self.things[kind][name]

    def add(self, kind: str, thing: Thing) -> None:
        earlier = self.things[kind].setdefault(thing.name, thing)
        if earlier is not thing and (kind not in ("shape", "orientation") or earlier.type != thing.type):
            raise thing.line.error(f"{thing.name} is declared at {earlier.line.place} too. Rename one.")
        if earlier is not thing:
            thing.line.warn("this name is declared twice. As in MEGAlib, its last values hold for all uses.")


def _guess(word: str, known: dict[str, Thing] | dict[str, str]) -> str:
    return "".join(
        f"Did you mean {guess}?" for guess in difflib.get_close_matches(word, list(known)[:5000], 1)
    )


def declare(lines: list[Line]) -> Declarations:
    """Everything that the lines declare. A thing may be used before the line that declares it."""
    found, settings, properties = Declarations(), _spellings(_SETTINGS), []
    for line in lines:
        if line.first in _KINDS:
            *shape, name = line.expect(1, 2 if line.first == "Shape" else 1)
            own_type = shape[0].lower() if shape else _DETECTOR_TYPES.get(line.first, line.first)
            found.add(_KINDS[line.first], Thing(name, own_type, line))
        elif line.first in settings:
            found.settings.setdefault(line.first, line)
        else:
            properties.append(line)
    for line in properties:
        if line.words[1:2] in (("Copy",), ("NamedDetector",), ("Named",)):
            _add_copy(found, line)
    for line in properties:
        _add_property(found, line)
    return found


def _add_copy(found: Declarations, line: Line) -> None:
    for kind in ("volume", "material") if line.words[1] == "Copy" else ("detector",):
        if template := found.things[kind].get(line.first):
            if len(line.words) < 3 or template.template is not None:
                raise line.error(
                    f"{line.words[1]} needs an original, not a copy, and a name for the new one."
                )
            found.add(kind, Thing(line.words[2], template.type, line, template))
            return


def _add_property(found: Declarations, line: Line) -> None:
    kinds = [kind for kind, things in found.things.items() if line.first in things]
    if not kinds or len(line.words) < 2:
        if re.match(r"\s*[\w%$]+\.[A-Z]\w+\s", line.text):
            line.warn("this sets a property of something undeclared. As in MEGAlib, it has no effect.")
        else:
            line.warn("a stray line, skipped as in MEGAlib.")
            if len(line.words) == 2:
                found.strays.setdefault(line.words[1], line)
        return
    for kind in kinds:
        if keyword := _KEYWORDS[kind].get(line.words[1].removesuffix("At").replace("Guardring", "GuardRing")):
            found.things[kind][line.first].properties.append((keyword, line))
            if kind == "detector" and keyword in _spellings(_NOT_SIMULATED):
                line.warn(f"{keyword} is not simulated.")
            return
    cure = _guess(line.words[1], _KEYWORDS[kinds[0]]) or "Remove it."
    raise line.error(f"a {kinds[0]} has no keyword {line.words[1]}. {cure}")

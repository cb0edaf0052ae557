"""What an instrument's TOML file may hold. docs/instruments.md describes the keys."""

import itertools
from typing import Annotated, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

Number = Annotated[float, Field(strict=True, gt=-1e9, lt=1e9)]
Positive = Annotated[float, Field(strict=True, gt=0, lt=1e9)]
NotNegative = Annotated[float, Field(strict=True, ge=0, lt=1e9)]
Index = Annotated[int, Field(strict=True, ge=0)]
Count = Annotated[int, Field(strict=True, ge=1, le=4096)]
Triple = tuple[Number, Number, Number]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid")

    def _require_one(self, *keys: str) -> None:
        if sum(key in self.model_fields_set for key in keys) != 1:
            raise ValueError(f"give exactly one of {', '.join(keys)}")


class MaterialSection(_Section):
    density: Annotated[float, Field(strict=True, gt=0, le=30)]
    formula: str = ""
    mass_fractions: Annotated[dict[str, Positive], Field(min_length=1)] = {}

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._require_one("formula", "mass_fractions")
        total = sum(self.mass_fractions.values())
        if self.mass_fractions and abs(total - 1) > 0.01:
            raise ValueError(f"the mass_fractions add up to {total:g}; make that 1")
        return self


class DetectorSection(_Section):
    readout: Literal["pixels", "strips"] = "pixels"
    channels: tuple[Count, Count] = (1, 1)
    energy_sigma: Annotated[
        tuple[tuple[NotNegative, NotNegative], ...],
        BeforeValidator(lambda value: value if isinstance(value, list) else [[0, value]]),
        Field(min_length=1),
    ] = ((0.0, 0.0),)
    depth_sigma: NotNegative | None = None
    threshold: NotNegative = 0.0
    trigger: NotNegative = 0.0
    guard_ring: NotNegative = 0.0
    guard_ring_veto: NotNegative | None = None
    veto: NotNegative | None = None
    merge_neighbours: bool = False
    reject_shared_strips: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(low[0] >= high[0] for low, high in itertools.pairwise(self.energy_sigma)):
            raise ValueError("list the energies of energy_sigma in rising order")
        if self.veto is not None and (extra := self.model_fields_set - {"veto", "energy_sigma"}):
            raise ValueError(f"a shield takes only veto and energy_sigma; remove {', '.join(sorted(extra))}")
        if self.guard_ring_veto is not None and self.guard_ring == 0:
            raise ValueError("guard_ring_veto needs the width guard_ring")
        if self.reject_shared_strips and self.readout != "strips":
            raise ValueError('reject_shared_strips needs readout = "strips"')
        return self


class SphereSection(_Section):
    radius: Positive
    inner_radius: NotNegative = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.inner_radius >= self.radius:
            raise ValueError("make inner_radius smaller than radius")
        return self


class CylinderSection(SphereSection):
    height: Positive


class ConeSection(_Section):
    bottom_radius: Positive
    top_radius: NotNegative
    height: Positive


class GridSection(_Section):
    x: Annotated[list[Number], Field(min_length=1)] = [0.0]
    y: Annotated[list[Number], Field(min_length=1)] = [0.0]
    z: Annotated[list[Number], Field(min_length=1)] = [0.0]


class VolumeSection(_Section):
    name: str
    material: str
    box: tuple[Positive, Positive, Positive] | None = None
    cylinder: CylinderSection | None = None
    cone: ConeSection | None = None
    sphere: SphereSection | None = None
    position: Triple = (0.0, 0.0, 0.0)
    grid: GridSection = GridSection()
    rotation: Triple = (0.0, 0.0, 0.0)
    inside: str | None = None
    detector: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._require_one("box", "cylinder", "cone", "sphere")
        return self


class ChannelSection(_Section):
    volume: str
    x_strips: list[Index] = []
    y_strips: list[Index] = []
    pixels: list[tuple[Index, Index]] = []
    threshold: NotNegative = 0.0
    dead: Literal[True] = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._require_one("threshold", "dead")
        return self


class InstrumentFile(_Section):
    description: str = ""
    materials: dict[str, MaterialSection]
    detectors: dict[str, DetectorSection]
    volumes: list[VolumeSection]
    channels: list[ChannelSection] = []


KEYS = {
    key for section in InstrumentFile.model_json_schema()["$defs"].values() for key in section["properties"]
} | set(InstrumentFile.model_fields)

"""The models that a user asks for, and the Stokes points of a run to which they are fitted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from comptonpol.analysis.datasets.points import StokesPoints
from comptonpol.analysis.models import parse_model
from comptonpol.analysis.models.constant import Constant
from comptonpol.analysis.models.model import AXES, Model, Photons
from comptonpol.arguments import listed, require_kind
from comptonpol.errors import InputError
from comptonpol.workflow.features import MODEL_NEEDS

ModelsLike: TypeAlias = Model | str | Sequence[Model | str] | Mapping[str, Model | str] | None
"""A model or its text, a list of those, or a mapping from the names that their results shall have."""


def as_models(models: ModelsLike, posterior: bool = False) -> dict[str, Model]:
    """The models by name. A posterior brings the constant model with it."""
    require_kind("posterior", posterior, bool)
    given = (
        list(models.items()) if isinstance(models, Mapping) else [(None, one) for one in listed(models or [])]
    )
    named: dict[str, Model] = {}
    for name, one in given:
        hint = "Make one as in models.Rotation(), or models.Function(f, a=(0, 1))."
        require_kind("models", one, Model, str, hint=hint)
        model = parse_model(one) if isinstance(one, str) else one
        first = name = model.name if name is None else str(name)
        # A name becomes part of the names of files.
        if not first.replace("-", "_").isidentifier():
            raise InputError(
                f"Cannot name a model {first!r}. Use letters, digits, - and _, with a letter first."
            )
        while name.lower() in map(str.lower, named):
            name = f"{first}-{sum(other.lower().startswith(first.lower()) for other in named) + 1}"
        named[name] = model
    if posterior and not any(isinstance(one, Constant) for one in named.values()):
        return {"constant": Constant()} | named
    return named


@dataclass(frozen=True, eq=False)
class RunPoints:
    """One run's Stokes points along any axes. They are made when they are first asked for.

    Attributes:
        photons: Some photons like the source's. An axis that the run lacks is NaN.
        make: Makes the points along some axes, fine enough for a turn of so many deg/s.
        name: What to call the run in a message.
    """

    photons: Photons
    make: Callable[[tuple[str, ...], float], StokesPoints]
    name: str = "these data"
    _made: dict[tuple[tuple[str, ...], float], StokesPoints] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, stored: Sequence[StokesPoints], name: str = "these data") -> "RunPoints":
        """The points that were made already. Each serves a model that uses none but its axes."""

        def make(axes: tuple[str, ...], fastest_turn: float) -> StokesPoints:
            for points in sorted(stored, key=lambda one: len(one.axes)):
                if set(axes) <= set(points.axes):
                    return points
            raise InputError(
                f"Of {name} there are no Stokes points along {' and '.join(axes)} together. Give this model "
                f"to `analyse` too."
            )

        columns: dict[str, Any] = {
            axis: np.resize(getattr(one.photons, axis), 4096) for one in stored for axis in one.axes
        }
        return cls(Photons.of(**columns), make, name)

    @property
    def axes(self) -> tuple[str, ...]:
        """The axes along which the photons differ."""
        return tuple(axis for axis in AXES if np.ptp(getattr(self.photons, axis)) > 0)

    def along(self, axes: tuple[str, ...], fastest_turn: float = 0.0) -> StokesPoints:
        if (axes, fastest_turn) not in self._made:
            self._made[axes, fastest_turn] = self.make(axes, fastest_turn)
        return self._made[axes, fastest_turn]

    def axes_for(self, model: Model) -> tuple[str, ...]:
        """The axes that a model uses. One that uses none is tested along the first that the run has."""
        axes = model.axes_for(self.photons)
        for axis in axes:
            if axis not in self.axes:
                raise InputError(f"The model {model.name} depends on {MODEL_NEEDS[axis].format(self.name)}")
        return axes or self.axes[:1]

    def for_model(self, model: Model) -> StokesPoints:
        return self.along(self.axes_for(model), model.fastest_turn())

    def all(self) -> list[StokesPoints]:
        """The points along each axis alone, and along any others that were asked for."""
        for axis in self.axes:
            self.along((axis,))
        finest = {one.axes: one for one in sorted(self._made.values(), key=len)}
        return list(finest.values())

"""The models that a user asks for, and the Stokes points of a run to which they are fitted."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from comptonpol.analysis.datasets.points import StokesPoints
from comptonpol.analysis.models import parse_model
from comptonpol.analysis.models.constant import Constant
from comptonpol.analysis.models.model import AXES, Model, Photons
from comptonpol.analysis.results.analysis import Analysis
from comptonpol.arguments import listed, require_kind
from comptonpol.data.clock import Clock
from comptonpol.errors import InputError
from comptonpol.io.stored.points import read_points
from comptonpol.runtime.arrays import Array
from comptonpol.workflow.features import MODEL_NEEDS

ModelsLike: TypeAlias = Model | str | Sequence[Model | str] | Mapping[str, Model | str] | None
"""A model or its text, a list of those, or a mapping from the names that their results shall have."""
_SOME_PHOTONS = 4096
# Of several runs together, and of each of them.
_MOST_POINTS, _FEWEST_POINTS = 4096, 64
_FIT_AGAIN = (
    "Fit it again with this model as `models`, and with the times, phases or references that that needs."
)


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
        clock: The clock of the times, if the run's files state one.
        is_costly: Whether making points takes about as long as the fit did.
    """

    photons: Photons
    make: Callable[[tuple[str, ...], float], StokesPoints]
    clock: Clock | None = None
    is_costly: bool = False
    _made: dict[tuple[tuple[str, ...], float], StokesPoints] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, made: Sequence[StokesPoints], clock: Clock | None = None) -> "RunPoints":
        """Points that were made already. Each serves a model that uses none but its axes."""

        def make(axes: tuple[str, ...], fastest_turn: float) -> StokesPoints:
            for points in sorted(made, key=lambda one: len(one.axes)):
                if set(axes) <= set(points.axes):
                    return points
            raise InputError(f"It has no Stokes points along {' and '.join(axes)} together. {_FIT_AGAIN}")

        columns: dict[str, Any] = {
            axis: np.resize(getattr(one.photons, axis), _SOME_PHOTONS) for one in made for axis in one.axes
        }
        points = cls(Photons.of(**columns), make, clock)
        points._made.update({(one.axes, 0.0): one for one in made})
        return points

    @classmethod
    def joined(
        cls,
        runs: Mapping[str, "RunPoints"],
        rotations: Sequence[Array],
        correlations: Callable[[str], list[Array]],
    ) -> "RunPoints":
        """Several runs by name, whose (q, u) those matrices bring into one convention.

        `correlations` gives, for a cause, the matrices by which their errors are correlated.
        """
        clock = next(filter(None, (run.clock for run in runs.values())), None)

        def on_clock(name: str, photons: Photons) -> Photons:
            own = runs[name].clock
            return (
                replace(photons, time=own.converted(name, photons.time, clock)) if own and clock else photons
            )

        def part(name: str, axes: tuple[str, ...], fastest_turn: float) -> StokesPoints:
            try:
                if lacking := [axis for axis in axes if np.isnan(getattr(runs[name].photons, axis)).all()]:
                    raise InputError(f"It has no Stokes points along {lacking[0]}. {_FIT_AGAIN}")
                points = runs[name].along(axes, fastest_turn)
                if "time" in axes:
                    points = replace(points, photons=on_clock(name, points.photons))
            except InputError as error:
                raise InputError(f"The model cannot be fitted to {name}. {error}") from None
            is_fine = len(points.axes) == 1 and not points.is_table
            return (
                points.in_bins(axes[0], max(_MOST_POINTS // len(runs), _FEWEST_POINTS)) if is_fine else points
            )

        def make(axes: tuple[str, ...], fastest_turn: float) -> StokesPoints:
            each = zip(runs, rotations, strict=True)
            parts = [part(name, axes, fastest_turn).rotated(rotation) for name, rotation in each]
            return replace(StokesPoints.joined(parts, correlations), axes=axes)

        columns: dict[str, Any] = {
            axis: np.concatenate([getattr(run.photons, axis) for run in runs.values()]) for axis in AXES
        }
        columns = {
            axis: np.resize(known, _SOME_PHOTONS * len(runs))
            for axis, one in columns.items()
            if len(known := one[~np.isnan(one)])
        }
        return cls(Photons.of(**columns), make, clock, any(run.is_costly for run in runs.values()))

    def __reduce__(self) -> tuple[Any, ...]:
        """An Analysis can go to another process, where its events and references cannot follow."""
        return RunPoints.of, (self.all(), self.clock)

    @property
    def axes(self) -> tuple[str, ...]:
        """The axes along which the photons differ."""
        return tuple(axis for axis in AXES if np.ptp(getattr(self.photons, axis)) > 0)

    def along(self, axes: tuple[str, ...], fastest_turn: float = 0.0) -> StokesPoints:
        if (axes, fastest_turn) not in self._made:
            self._made[axes, fastest_turn] = self.make(axes, fastest_turn)
        return self._made[axes, fastest_turn]

    def axes_for(self, model: Model) -> tuple[str, ...]:
        """The axes that a model uses, which the run must have."""
        axes = model.axes_for(self.photons)
        for axis in axes:
            if axis not in self.axes:
                raise InputError(f"The model {model.name} depends on {MODEL_NEEDS[axis]}")
        return axes

    def for_model(self, model: Model) -> StokesPoints | None:
        """The points along a model's axes. One that has none gets those of the first axis that has any."""
        if axes := self.axes_for(model):
            return self.along(axes, model.fastest_turn())
        for axis in self.axes:
            with suppress(InputError):
                return self.along((axis,))
        return None

    def all(self) -> list[StokesPoints]:
        """The points that were asked for; and those along each axis alone, unless they are costly."""
        for axis in () if self.is_costly else self.axes:
            with suppress(InputError):
                self.along((axis,))
        finest = {one.axes: one for one in sorted(self._made.values(), key=len)}
        return list(finest.values())


def points_of(analysis: Analysis) -> RunPoints:
    """An analysis's points. A stored one reads them now, and one that has none gives none."""
    if isinstance(points := analysis._points, Path):
        return RunPoints.of(*read_points(points, analysis.to_dict()))
    return points if isinstance(points, RunPoints) else RunPoints.of([])

"""What a kind of background is given, and what it must provide."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from comptonpol.analysis.reduction.source_data import SourceData
from comptonpol.arguments import FilePath, Interval, Number
from comptonpol.data.background import Background, is_fit, relative_error
from comptonpol.data.background_rate import HIGHEST_ORDER
from comptonpol.data.events import Events
from comptonpol.data.stream import EventStream
from comptonpol.errors import InputError


@dataclass(frozen=True, eq=False, kw_only=True)
class BackgroundOptions:
    """The arguments of `Observation` that describe the background. `read` gives a file's events."""

    read: Callable[[Events | FilePath], EventStream]
    background: Background | Events | FilePath | None = None
    background_scale: Number | str | None = None
    background_counts: Number | None = None
    background_scale_error: Number | None = None
    background_order: int | None = None
    off: Sequence[Interval] = ()
    off_phase: Sequence[Interval] = ()
    self_background: bool = False

    def __post_init__(self) -> None:
        if len(given := self.kinds) > 1:
            raise InputError(f"`{given[0]}` cannot go with `{given[1]}`. Choose one kind of background.")
        if (order := self.background_order) is None:
            return
        if not (isinstance(order, int | np.integer) and 0 <= order <= HIGHEST_ORDER):
            raise InputError(
                f"`background_order` must be a whole number from 0 to {HIGHEST_ORDER}, not {order!r}."
            )
        if not self.off:
            raise InputError("`background_order` is that of the rate in `off`, and does nothing without it.")

    @property
    def kinds(self) -> list[str]:
        """The names of the arguments that ask for a background."""
        given = self.off, self.background is not None, self.off_phase, self.self_background
        names = "off", "background", "off_phase", "self_background"
        return [name for name, is_given in zip(names, given, strict=True) if is_given]

    def with_scale_options(self, background: Background) -> Background:
        """A background whose live time gives its scale, with the scale's stated error or left to a fit."""
        is_fitted = is_fit(self.background_scale)
        if self.background_counts is not None or not (self.background_scale is None or is_fitted):
            raise InputError(
                "The live time gives the scale of `off` and of `off_phase`. Drop `background_counts` or the "
                "number of `background_scale`."
            )
        error = relative_error("background_scale_error", self.background_scale_error, is_fitted=is_fitted)
        return replace(background, scale=math.nan if is_fitted else background.scale, scale_error=error)


class BackgroundKind(Protocol):
    """A module with these two functions."""

    def is_asked_for(self, options: BackgroundOptions) -> bool:
        """Whether the options choose this kind."""

    def with_background(self, data: SourceData, options: BackgroundOptions) -> SourceData:
        """The data with their `background`, and without any events that it took from them."""

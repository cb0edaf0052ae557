"""The epoch and the time scale from which a file counts its seconds."""

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from comptonpol.arguments import ToSeconds
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.runtime.arrays import Array

if TYPE_CHECKING:
    from astropy.time import Time

EPOCH_KEYWORDS = ("MJDREF", "MJDREFI", "MJDREFF", "JDREF", "JDREFI", "JDREFF", "DATEREF")
_DAY = 86_400
_JD_OF_MJD_ZERO = 2_400_000.5
_OLD_NAMES = {"TDT": "TT", "ET": "TT", "IAT": "TAI", "GMT": "UTC"}
# These tick at one rate on the Earth, so their seconds differ only by a constant.
_TERRESTRIAL = {"TT", "TAI", "UTC", "GPS"}
_KNOWN = {*_TERRESTRIAL, "TCG", "TDB", "TCB"}
_GPS_BEHIND_TAI = 19
# A date is kept in days, and comes back a hair off. Intervals that touch would then overlap.
_DECIMALS = 6


@dataclass(frozen=True)
class Clock:
    """An epoch and a time scale. Times on a clock are the seconds that have passed since its epoch.

    Attributes:
        day: The whole part of the epoch, as a Modified Julian Date.
        fraction: The rest of it, in days.
        scale: The time scale, as in the keyword TIMESYS. It is empty if the file names none.
    """

    day: int
    fraction: float = 0.0
    scale: str = ""

    @classmethod
    def of_header(cls, origin: str, header: Mapping[str, Any]) -> "Clock | None":
        """The clock that FITS keywords state, or None. An epoch of MJD 0 is a placeholder."""
        scale = str(header.get("TIMESYS", "")).partition("(")[0].strip().upper()
        try:
            whole, rest = _epoch(header)
            rest += whole % 1
            day = math.floor(whole) + math.floor(rest)
        except (OverflowError, TypeError, ValueError):
            stated = ", ".join(f"{key} = {header[key]!r}" for key in EPOCH_KEYWORDS if key in header)
            raise InputError(
                f"{origin}: cannot use the epoch {stated}. Give MJDREF as a number of days."
            ) from None
        return cls(day, rest % 1, _OLD_NAMES.get(scale, scale)) if day or rest else None

    @property
    def keywords(self) -> dict[str, Any]:
        """The FITS keywords that state this clock."""
        scale = {"TIMESYS": self.scale} if self.scale else {}
        return {"MJDREFI": self.day, "MJDREFF": self.fraction, **scale}

    def __str__(self) -> str:
        return f"seconds since MJD {self.day + self.fraction:.14g}" + (self.scale and f" ({self.scale})")

    def seconds_at(self, time: "Time") -> Array:
        """What this clock reads at an astropy Time. With no scale named, FITS takes UTC."""
        if (self.scale or "UTC") not in _KNOWN:
            raise InputError(f"A Time cannot be converted to {self}. Give plain seconds.")
        with _offline():
            return np.round(time.unix if self._is_unix else self._since_epoch(time), _DECIMALS)

    def converted(self, name: str, seconds: Array, other: "Clock") -> Array:
        """Times of the input `name`, from this clock to another. One that names no scale has the other's."""
        own, theirs = self.scale or other.scale or "UTC", other.scale or self.scale or "UTC"
        start, end = Clock(self.day, self.fraction, own), Clock(other.day, other.fraction, theirs)
        if start == end:
            return seconds
        if own == theirs != "UTC":
            days = self.day - other.day, self.fraction - other.fraction
            return seconds + round(days[0] * _DAY + days[1] * _DAY, _DECIMALS)
        if not {own, theirs} <= _TERRESTRIAL:
            raise InputError(
                f"The times of {name} are {self}, and cannot be converted to {other}, as the other input "
                "has them. Give all inputs in one time scale, and barycentre all or none of them."
            )
        with _offline():
            if not (start._is_unix or end._is_unix):
                return seconds + end.seconds_at(start._time_at(0.0))
            # Unix time leaves out the leap seconds, so the difference depends on the date.
            whole, which = np.unique(
                np.floor(np.nan_to_num(seconds, posinf=0, neginf=0)), return_inverse=True
            )
            return seconds + np.round(end.seconds_at(start._time_at(whole)) - whole, _DECIMALS)[which]

    @property
    def _is_unix(self) -> bool:
        return (self.day, self.fraction, self.scale or "UTC") == (UNIX.day, UNIX.fraction, UNIX.scale)

    def _time_at(self, seconds: Array | float) -> "Time":
        from astropy.time import Time, TimeDelta

        if self._is_unix:
            return Time(seconds, format="unix")
        is_gps = self.scale == "GPS"
        scale = "tai" if is_gps else self.scale.lower() or "utc"
        epoch = Time(self.day, self.fraction, format="mjd", scale=scale)
        return epoch + TimeDelta(seconds + _GPS_BEHIND_TAI * is_gps, format="sec")

    def _since_epoch(self, time: "Time") -> Array:
        epoch = self._time_at(0.0)
        return (getattr(time, epoch.scale) - epoch).sec


UNIX = Clock(40_587, 0.0, "UTC")
"""The clock of MEGAlib and cosipy. Unlike any other, it does not count leap seconds."""


def to_seconds(clock: Clock | None) -> ToSeconds:
    """A function that turns an astropy Time into seconds: of the clock, or else from the Unix epoch."""
    return (clock or UNIX).seconds_at


def on_clock(name: str, steps: Steps, own: Clock | None, clock: Clock | None) -> Steps:
    """Good time of the input `name`, from its own clock to another. If either is unknown, it stays."""
    if own is None or clock is None or (edges := own.converted(name, steps.edges, clock)) is steps.edges:
        return steps
    return Steps.of(edges, steps.values)


def _epoch(header: Mapping[str, Any]) -> tuple[float, float]:
    """Two numbers whose sum is the MJD. The keywords count in the order that the FITS standard gives."""

    def number(key: str) -> float:
        # Some missions write the number as text, with Fortran's exponent.
        return float(str(header.get(key, 0)).upper().replace("D", "E"))

    for key, zero in (("MJDREF", 0), ("JDREF", _JD_OF_MJD_ZERO)):
        if f"{key}I" in header and (f"{key}F" in header or key not in header):
            return number(f"{key}I") - zero, number(f"{key}F")
        if key in header:
            return number(key) - zero, 0.0
    if "DATEREF" not in header:
        return 0.0, 0.0
    from astropy.time import Time

    # Any scale without leap seconds turns a date into the same MJD.
    date = Time(header["DATEREF"], format="fits", scale="tai")
    return float(date.jd1 - _JD_OF_MJD_ZERO), float(date.jd2)


@contextmanager
def _offline() -> Iterator[None]:
    """Keep astropy to its installed table of leap seconds, and let it assume no later ones."""
    from astropy.utils import iers

    with (
        iers.conf.set_temp("auto_download", False),
        iers.conf.set_temp("auto_max_age", None),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", ".*dubious year")
        yield

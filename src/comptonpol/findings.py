"""What a check has found. docs/checks.md lists the codes."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

# No size can be put on these, so any signal beside one is doubtful.
INVALIDATING_CODES = (
    "fitted-reference",
    "repeated-events",
    "positions",
    "other-energies",
    "no-maximum",
    "impossible-fraction",
    "other-attitudes",
    "slow-phases",
)
# These come with the false fraction that they could cause. Those that were mended have none.
_WEIGHED = (
    "dead-channels",
    "threshold",
    "cut",
    "ordering",
    "sites",
    "lever-arm",
    "hit-count",
    "shared-strips",
    "deposits",
    "spectrum",
    "scatter-angle",
    "arm",
    "harmonics",
    "off-azimuth",
    "background-scale",
    "polarized-runs",
    "bin-groups",
    "inherited",
)
CODES = (
    *INVALIDATING_CODES,
    "uncorrected",
    "ideal",
    "shared-errors",
    "angle-frame",
    "direction",
    "turning",
    "background-cut",
    "missed-pulse",
    "background-rate",
    "source-counts",
    "polarized-angle",
    *_WEIGHED,
    "uneven-sky",
    "unchecked",
    "observation",
    "references",
    "input",
    "varying-polarization",
    "poor-fit",
    "co-rotating",
    "aliased",
    "range-edge",
    "unconstrained",
    "no-posterior",
    "varying-spectrum",
    "spectrum-fit",
    "occultation",
    "varying-source",
    "ideal-background",
    "assumed-background",
    "one-angle",
    "insensitive",
    "faint",
    "failed-bins",
    "failed-points",
    "small-unpolarized",
    "small-polarized",
    "small-background",
    "offset",
    "wider-range",
)
"""The codes of all findings, the most harmful first."""
UNLISTED = "unlisted"
"""The code of a warning that was stored before there were codes."""
# In errors of q and u. Less widens them by under 5 %.
_HARMLESS = 0.3


@dataclass(frozen=True)
class Finding:
    """One warning or note.

    Attributes:
        code: The kind of finding, which stays the same in later releases.
        method: The method that it concerns, or None for all.
        message: The sentences for people.
    """

    code: str
    text: str
    method: str | None = None
    false_fraction: float = 0.0
    """The error that it adds to q and to u."""
    is_note: bool = False
    """Whether it is of no consequence, and so no warning."""
    subject: str = ""
    """What tells it from other findings of the same code and method."""
    is_mended: bool = False
    """Whether the difference that it reports was removed before the fit."""

    def __post_init__(self) -> None:
        # NumPy's own types do not go into JSON.
        object.__setattr__(self, "is_note", bool(self.is_note))
        object.__setattr__(self, "false_fraction", float(self.false_fraction))

    @property
    def message(self) -> str:
        text = self.text if self.method is None else f"{self.method}: {self.text}"
        if not self.false_fraction:
            return text
        effect = "too little to matter" if self.is_note else "which widens the errors"
        return f"{text} This could fake a fraction of {self.false_fraction:.2g}, {effect}."

    @property
    def casts_doubt(self) -> bool:
        return self.code in INVALIDATING_CODES or self.false_fraction > 0

    def beside(self, error: float) -> "Finding":
        """The finding for a result with that error of q and u: a note, if it is small beside that."""
        return replace(self, is_note=self.false_fraction < _HARMLESS * error) if self.false_fraction else self

    def to_dict(self) -> dict[str, Any]:
        return {
            "code": self.code,
            "method": self.method,
            "message": self.message,
            "is_mended": self.is_mended,
        }


class HasFindings:
    """A base for results, which splits their `_findings` into warnings and notes."""

    _findings: tuple[Finding, ...]

    @property
    def findings(self) -> tuple[Finding, ...]:
        return tuple(one for one in self._findings if not one.is_note)

    @property
    def notes(self) -> tuple[Finding, ...]:
        return tuple(one for one in self._findings if one.is_note)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(one.message for one in self.findings)


def coded(code: str, sentences: Iterable[str]) -> list[Finding]:
    return [Finding(code, sentence) for sentence in sentences]


def in_order(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """The findings, the most harmful first and each once. Of methods' alike, a warning outranks a note."""
    distinct: dict[object, Finding] = {}
    for one in sorted(findings, key=lambda one: one.is_note):
        distinct.setdefault(one.text if one.method is None else (one.code, one.subject), one)
    return tuple(sorted(distinct.values(), key=_harmlessness))


def systematic_error(findings: Iterable[Finding]) -> float:
    return math.hypot(*(one.false_fraction for one in findings))


def _harmlessness(finding: Finding) -> tuple[bool, bool, float, int]:
    rank = CODES.index(finding.code) if finding.code in CODES else len(CODES)
    return finding.is_note, finding.code not in INVALIDATING_CODES, -finding.false_fraction, rank

"""What every job gives back: a document for programs, and facts and warnings for people."""

import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from comptonpol.display.blocks import Block, Displayed, Grid
from comptonpol.findings import Finding, in_order

SCHEMA = 1


@dataclass(frozen=True)
class Invocation:
    """The command line that asked for a job."""

    command: str
    """The command line that repeats the job."""
    options: Mapping[str, Any]
    spell: Callable[[str], str]
    """A function that puts the command line's words for Python's in a message."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Outcome(Displayed):
    """The base of an Analysis, a Scan and a Description."""

    document: Mapping[str, Any]
    """The JSON, but for the schema, the warnings and the results."""
    facts: Mapping[str, str]
    """What went in and what was assumed, for people."""
    general: Sequence[Finding] = ()
    """The findings that belong to no result."""
    invocation: Invocation | None = None

    @property
    def warnings(self) -> list[str]:
        """Sentences on what may be wrong, the most harmful first."""
        return [one.message for one in self.findings]

    @property
    def findings(self) -> list[Finding]:
        """A Finding for each warning, with its `code`, `method` and `message`."""
        return [one for one in self._shown_findings() if not one.is_note]

    @property
    def notes(self) -> list[Finding]:
        """The findings that are of no consequence."""
        return [one for one in self._shown_findings() if one.is_note]

    def to_dict(self) -> dict[str, Any]:
        """What `result.json` holds, as plain numbers, lists and strings."""
        return finite({"schema": SCHEMA, **finding_keys(self._shown_findings()), **self._content()})

    def to_json(self) -> str:
        """The text of `result.json`, which is also what a command prints as JSON."""
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    def _blocks(self) -> list[Block]:
        return [Grid(list(self.facts.items()))]

    def _shown_findings(self) -> Sequence[Finding]:
        return self._worded(self._all_findings())

    def _all_findings(self) -> Sequence[Finding]:
        return self.general

    def _worded(self, findings: Iterable[Finding]) -> list[Finding]:
        return [replace(one, text=self._spelt(one.text)) for one in in_order(findings)]

    def _content(self) -> Mapping[str, Any]:
        return self.document

    def _spelt(self, text: str) -> str:
        return self.invocation.spell(text) if self.invocation else text


def finding_keys(findings: Sequence[Finding]) -> dict[str, Any]:
    return {
        "warnings": [one.message for one in findings if not one.is_note],
        "findings": [one.to_dict() for one in findings if not one.is_note],
        "notes": [one.to_dict() for one in findings if one.is_note],
    }


def finite(value: object) -> Any:
    """The same data with None for NaN and infinity, which JSON lacks."""
    if isinstance(value, dict):
        return {key: finite(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [finite(part) for part in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

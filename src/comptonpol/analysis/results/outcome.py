"""What every job gives back: a document for programs, and facts and warnings for people."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from comptonpol.analysis.results.display import Block, Displayed, Grid

SCHEMA = 1


@dataclass(frozen=True)
class Invocation:
    """The command line that asked for a job."""

    command: str
    """It repeats the job."""
    options: Mapping[str, Any]
    spell: Callable[[str], str]
    """Puts the command line's words for Python's in a message."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Outcome(Displayed):
    document: Mapping[str, Any]
    """The JSON, but for the schema, the warnings and the results."""
    facts: Mapping[str, str]
    """What went in and what was assumed, for people."""
    notes: Sequence[str] = ()
    """The warnings that belong to no method."""
    invocation: Invocation | None = None

    @property
    def warnings(self) -> list[str]:
        """Sentences on what may be wrong."""
        return [self._spelt(text) for text in dict.fromkeys(self._all_warnings())]

    def to_dict(self) -> dict[str, Any]:
        """What `result.json` holds, as plain numbers, lists and strings."""
        return finite({"schema": SCHEMA, "warnings": self.warnings, **self._content()})

    def to_json(self) -> str:
        """The text of `result.json`, which is also what a command prints as JSON."""
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    def _blocks(self) -> list[Block]:
        return [Grid(list(self.facts.items()))]

    def _shown_warnings(self) -> Sequence[str]:
        return self.warnings

    def _all_warnings(self) -> Sequence[str]:
        return self.notes

    def _content(self) -> Mapping[str, Any]:
        return self.document

    def _spelt(self, text: str) -> str:
        return self.invocation.spell(text) if self.invocation else text


def finite(value: Any) -> Any:
    """JSON has no NaN and no infinity; they become null."""
    if isinstance(value, dict):
        return {key: finite(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [finite(part) for part in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

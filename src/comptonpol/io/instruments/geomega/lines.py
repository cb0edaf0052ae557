"""A line of a model: its words, its numbers, and remarks that point at it."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from comptonpol.errors import InputError
from comptonpol.io.instruments.geomega.expressions import NUMBER, evaluate

_LEADING_NUMBER = re.compile(rf"[-+]?{NUMBER}", re.ASCII)
# An expression ends at its closing brace, whatever follows.
_AFTER_BRACE = re.compile(r"\}(?=[^\s;])")
_PLACES_SHOWN = 3
_LARGEST = 1e30


@dataclass
class Remarks:
    """Warnings, each with all the places where it applies."""

    places: dict[str, dict[str, None]] = field(default_factory=dict)

    def __iter__(self) -> Iterator[str]:
        for text, places in self.places.items():
            more = len(places) - _PLACES_SHOWN
            yield (
                "; ".join(list(places)[:_PLACES_SHOWN])
                + (f" and {more:,} more" if more > 0 else "")
                + f": {text}"
            )


@dataclass(frozen=True)
class Line:
    path: Path
    row: int
    text: str
    remarks: Remarks

    def rewritten(self, text: str) -> "Line":
        return self if text == self.text else Line(self.path, self.row, text, self.remarks)

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.row}"

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    def warn(self, message: str) -> None:
        self.remarks.places.setdefault(message, {})[self.place] = None

    @cached_property
    def words(self) -> tuple[str, ...]:
        """The line's words. `Name.Keyword` makes two, and an expression in braces one."""
        if self.text.lstrip().startswith(("#", "!")):
            return ()
        words: list[str] = []
        depth = 0
        for word in _AFTER_BRACE.sub("} ", self.text).split():
            if depth > 0:
                words[-1] += f" {word}"
            elif word.startswith(("//", "#")):
                break
            else:
                words.append(word)
            depth = max(depth + word.count("{") - word.count("}"), 0)
        return (*words[0].split(".", 1), *words[1:]) if words else ()

    @property
    def first(self) -> str:
        return self.words[0] if self.words else ""

    def expect(self, start: int, *counts: int) -> tuple[str, ...]:
        """The words from `start` on, whose count must be one of those given."""
        if (found := max(len(self.words) - start, 0)) not in counts:
            cure = "Begin a comment with //." if found > max(counts) else "Add what is missing."
            raise self.error(
                f"{self.words[min(start, len(self.words)) - 1]} takes {' or '.join(map(str, counts))} "
                f"value(s), and has {found}. {cure}"
            )
        return self.words[start:]

    def numbers(self, start: int, *counts: int) -> list[float]:
        return [self.number(word) for word in self.expect(start, *counts)]

    def number(self, word: str) -> float:
        if word.startswith("{"):
            try:
                if word.count("{") != word.count("}"):
                    raise ValueError("its braces do not match")
                expression, _, rest = word.rpartition("}")
                value = evaluate(expression)
            except ValueError as error:
                raise self.error(f"cannot evaluate {word[:200]}: {error}. Correct it.") from None
        elif match := _LEADING_NUMBER.match(word):
            value, rest = float(match[0]), word[match.end() :]
        else:
            raise self.error(f"{word!r} is no number. Define it as a Constant, and put arithmetic in braces.")
        if rest.strip(";"):
            cure = "Put arithmetic in braces." if rest[0] in "+-*/^" else "Check its spelling."
            self.warn(f"{word!r} is read as {value:g}, as MEGAlib reads it. {cure}")
        if not math.fabs(value) < _LARGEST:
            raise self.error(f"{word} is too large. Keep numbers below {_LARGEST:g}.")
        return value

    def count(self, word: str, least: int, most: int) -> int:
        value = self.number(word)
        if value != int(value) or not least <= value <= most:
            raise self.error(f"give a whole number from {least} to {most:,} in place of {value:.15g}.")
        return int(value)

    def truth(self, start: int) -> bool:
        (word,) = self.expect(start, 1)
        if word.lower() in ("true", "false"):
            return word.lower() == "true"
        if word[0].isalpha():
            raise self.error(f"{word!r} is neither true nor false. Write one of them.")
        return self.number(word) != 0

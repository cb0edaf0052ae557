"""The lines of a model's files in one list: includes in place, comment blocks out, continuations joined."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from comptonpol.io import streams
from comptonpol.io.instruments.geomega.lines import Line, Remarks
from comptonpol.limits import DEEPEST_INCLUDE, MOST_MODEL_FILES, MOST_MODEL_LINES

_VARIABLE = re.compile(r"\$\((\w+)\)|\$\{(\w+)\}|\$(\w+)")
_CONTINUED = "\\\\"


def read_lines(main: Path, remarks: Remarks) -> list[Line]:
    lines: list[Line] = []
    seen = {main.resolve()}

    def add(path: Path, depth: int) -> None:
        for line in _lines_of(path, remarks):
            if len(lines) >= MOST_MODEL_LINES:
                raise line.error(
                    f"the model has over {MOST_MODEL_LINES:,} lines. Use copies for repeated parts."
                )
            if line.first == "Import":
                raise line.error("Import is not supported. Describe these volumes in Geomega's own language.")
            if line.first != "Include":
                lines.append(line)
                continue
            if len(line.words) < 2:
                raise line.error("Include names no file. Name one.")
            included = named_file(line, line.words[1], main)
            # MEGAlib reads each file once, which also ends any circle.
            if included.resolve() not in seen:
                seen.add(included.resolve())
                if depth >= DEEPEST_INCLUDE or len(seen) > MOST_MODEL_FILES:
                    raise line.error(
                        f"includes go over {DEEPEST_INCLUDE} deep, or to over {MOST_MODEL_FILES:,} files. "
                        "Merge some."
                    )
                add(included, depth + 1)

    add(main, 0)
    return lines


def _lines_of(path: Path, remarks: Remarks) -> Iterator[Line]:
    comments: list[Line] = []
    held: Line | None = None
    for row, text in enumerate(streams.read_text(path).split("\n"), 1):
        line = Line(path, row, text, remarks)
        if line.first == "Exit":
            break
        if line.first == "BeginComment":
            comments.append(line)
        elif line.first == "EndComment":
            if not comments:
                raise line.error("EndComment has no BeginComment. Remove it.")
            comments.pop()
        elif not comments:
            line, held = held.rewritten(f"{held.text} {text}") if held else line, None
            if line.words[-1:] == (_CONTINUED,):
                held = line.rewritten(line.text[: line.text.index(_CONTINUED)])
            # Even in a comment, RandomDouble uses up a number.
            elif line.words or "RandomDouble" in text:
                yield line
    if held:
        yield held
    if comments:
        comments[0].warn("BeginComment has no EndComment, so the rest of its file is left out.")


def named_file(line: Line, name: str, main: Path) -> Path:
    """The file that a line names: relative to the main file, as in MEGAlib, or else to the line's own."""

    def expanded(match: re.Match[str]) -> str:
        variable = match[1] or match[2] or match[3]
        if value := os.environ.get(variable):
            return value
        # A model that lies within MEGAlib's tree shows where that is.
        rest = name[match.end() :].lstrip("/")
        for folder in main.absolute().parents if variable == "MEGALIB" else ():
            if os.path.isfile(folder / rest):  # noqa: PTH113, since Path raises for odd names
                return str(folder)
        raise line.error(f"{name} needs the environment variable {variable}. Set it to that folder.")

    path = Path(os.path.expanduser(_VARIABLE.sub(expanded, name)))  # noqa: PTH111
    for candidate in (main.parent / path, line.path.parent / path):
        if os.path.isfile(candidate):  # noqa: PTH113
            return candidate
    for folder in (main.parent, line.path.parent):
        if (other := _in_any_case(folder / path)) is not None:
            line.warn(
                f"{other.name} is taken for {path.name}. MEGAlib does that only where case does not count."
            )
            return other
    raise line.error(f"there is no file {main.parent / path}. Check its name and folder.")


def _in_any_case(path: Path) -> Path | None:
    """The one file that a file system which ignores case would find."""
    found = Path(path.anchor)
    try:
        for part in path.relative_to(path.anchor).parts:
            alike = (
                [found / part]
                if (found / part).exists()
                else [one for one in found.iterdir() if one.name.lower() == part.lower()]
            )
            if len(alike) != 1:
                return None
            (found,) = alike
        return found if found.is_file() else None
    except (OSError, ValueError):
        return None

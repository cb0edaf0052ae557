"""What MEGAlib does to the text before it reads it, in its order: constants, loops, random numbers, If."""

import graphlib
import itertools
import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from comptonpol.io.instruments.geomega.lines import Line
from comptonpol.limits import DEEPEST_LOOP, MOST_MODEL_LINES

_LOOP_ENDS = {"For": "Done", "for": "Done", "ForVector": "DoneVector"}
_ENDS = {"Done": "Done", "done": "Done", "DoneVector": "DoneVector"}
_LONGEST_CONSTANT = 5000
# MEGAlib draws RandomDouble from a Mersenne Twister with this seed, so coded masks come out the same.
_MEGALIB_SEED = 11031879
Turn = list[tuple[str, str]]
"""The replacements in one turn of a loop."""


def expand(lines: list[Line]) -> list[Line]:
    lines = _with_constants(lines)
    names = {line.expect(1, 1)[0] for line in lines if line.first == "Vector"}
    vectors = {line.first: _elements(line) for line in lines if line.first in names}
    unrolled = _unrolled([line for line in lines if line.first not in {"Vector", *names}], vectors)
    return list(_chosen(_with_random_numbers(unrolled)))


def _with_constants(lines: list[Line]) -> list[Line]:
    """The lines with their constants replaced. One holds wherever it stands, and replaces whole words."""
    definitions: dict[str, Line] = {}
    for line in lines:
        if line.first == "Constant":
            name, value = line.expect(1, 2)
            if (earlier := definitions.setdefault(name, line)).words[2] != value:
                raise line.error(f"{name} has another value at {earlier.place}. Keep one of them.")
    odd = [re.escape(name) for name in definitions if not re.fullmatch(r"\w+", name, re.ASCII)]
    word = re.compile("|".join([*(rf"(?<!\w){name}(?!\w)" for name in odd), r"\w+"]), re.ASCII)
    needs = {
        name: set(word.findall(line.words[2])) & definitions.keys() for name, line in definitions.items()
    }
    values: dict[str, str] = {}

    def replaced(text: str) -> str:
        return word.sub(lambda match: values.get(match[0], match[0]), text)

    try:
        order = list(
            graphlib.TopologicalSorter({name: sorted(own) for name, own in needs.items()}).static_order()
        )
    except graphlib.CycleError as error:
        circle = error.args[1]
        raise definitions[circle[0]].error(
            f"{' needs '.join(reversed(circle))}. Break this circle."
        ) from None
    for name in order:
        line, text = definitions[name], replaced(definitions[name].words[2])
        if len(text) > _LONGEST_CONSTANT:
            raise line.error(
                f"{name} grows to over {_LONGEST_CONSTANT:,} characters. Put its value in braces."
            )
        values[name] = repr(line.number(text)) if text.startswith("{") else text
    return [line.rewritten(replaced(line.text)) for line in lines if line.first != "Constant"]


def _elements(line: Line) -> list[tuple[float, ...]]:
    """The x, y, z and value of each element of a Vector's Matrix."""
    if line.words[1:2] != ("Matrix",) or len(line.words) < 8:
        raise line.error("a Vector takes Matrix, a count and a step for each axis, and then the values.")
    counts = [line.count(word, 1, MOST_MODEL_LINES) for word in line.words[2:8:2]]
    dx, dy, dz = map(line.number, line.words[3:8:2])
    values = line.numbers(8, math.prod(counts))
    places = itertools.product(*map(range, reversed(counts)))
    return [(x * dx, y * dy, z * dz, value) for (z, y, x), value in zip(places, values, strict=True)]


def _turns(line: Line, vectors: dict[str, list[tuple[float, ...]]]) -> Iterator[Turn]:
    """The replacements in each turn of a loop: %I becomes the turn's number, from 1, and $I its value."""
    names: Sequence[str]
    if line.first == "ForVector":
        vector, *names = line.expect(1, 5)
        if vector not in vectors:
            raise line.error(f"{vector} is no Vector with a Matrix. Define it.")
        rows: Iterator[tuple[float, ...]] = iter(vectors[vector])
    else:
        name, count, start, step = line.expect(1, 4)
        names, first, stride = [name], line.number(start), line.number(step)
        rows = ((first + turn * stride,) for turn in range(line.count(count, 0, MOST_MODEL_LINES)))
    for number, row in enumerate(rows, 1):
        yield [
            pair
            for name, value in zip(names, row, strict=True)
            for pair in ((f"%{name}", str(number)), (f"${name}", f"{value:.15g}"))
        ]


def _unrolled(lines: list[Line], vectors: dict[str, list[tuple[float, ...]]]) -> list[Line]:
    unrolled: list[Line] = []
    work = 0

    def unroll(body: list[Line], depth: int) -> None:
        nonlocal work
        remaining = iter(body)
        for line in remaining:
            if line.first not in _LOOP_ENDS:
                unrolled.append(line)
                continue
            if depth >= DEEPEST_LOOP:
                raise line.error(f"loops are nested over {DEEPEST_LOOP} deep. Check for a missing Done.")
            inner = list(_loop_body(line, remaining))
            for turn in _turns(line, vectors):
                work += len(inner) + 1
                if work > MOST_MODEL_LINES:
                    raise line.error(
                        f"loops make over {MOST_MODEL_LINES:,} lines. Copy rows of volumes, not each one."
                    )
                unroll([one.rewritten(_replaced(one.text, turn)) for one in inner], depth + 1)

    unroll(lines, 0)
    return unrolled


def _replaced(text: str, turn: Turn) -> str:
    for old, new in turn:
        text = text.replace(old, new)
    return text


def _loop_body(start: Line, remaining: Iterator[Line]) -> Iterator[Line]:
    end, depth = _LOOP_ENDS[start.first], 1
    for line in remaining:
        depth += (_LOOP_ENDS.get(line.first) == end) - (_ENDS.get(line.first) == end)
        if depth == 0:
            return
        yield line
    raise start.error(f"{start.first} has no {end}. Add it after the loop's last line.")


def _with_random_numbers(lines: list[Line]) -> Iterator[Line]:
    twister = np.random.RandomState(_MEGALIB_SEED)

    def draw(_: object) -> str:
        return repr(int(twister.randint(2**32, dtype=np.uint32)) / 2**32)

    for line in lines:
        yield line.rewritten(re.sub("RandomDouble", draw, line.text)) if "RandomDouble" in line.text else line


def _chosen(lines: Iterator[Line]) -> Iterator[Line]:
    """The lines in the branches that hold."""
    branches: list[tuple[Line, bool]] = []
    for line in lines:
        keyword, is_live = line.first.lower(), all(holds for _, holds in branches)
        if line.first == "If":
            branches.append((line, is_live and line.truth(1)))
        elif keyword == "if" and line.words[-1].startswith("{"):
            if branches:
                raise line.error(f"{line.first} within an If misleads MEGAlib about its end. Write If.")
            line.warn(
                f"only If opens a condition. As in MEGAlib, all the lines under this {line.first} count."
            )
        elif branches and keyword == "else":
            branches[-1] = branches[-1][0], not branches[-1][1]
        elif branches and keyword == "endif":
            branches.pop()
        elif is_live and line.words and (keyword not in ("else", "endif") or len(line.words) > 1):
            yield line
    if branches:
        raise branches[0][0].error("If has no EndIf. Add it after the last line that depends on it.")

"""Small text tables of numbers: spectra, light curves and sky models."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from comptonpol.errors import InputError
from comptonpol.io.streams import decode, head, read_text, without_error_cells
from comptonpol.runtime.arrays import Array


def heading_of(path: Path) -> list[str]:
    """The words of the last line before the numbers, without their units."""
    lines = (line.strip('# \t"') for line in decode(head(path)).split("\n"))
    above = [
        line for line in itertools.takewhile(lambda line: not re.match(r"[-+]?\.?\d", line), lines) if line
    ]
    return re.findall(r"\w+", re.sub(r"[\[(].*?[\])]", "", above[-1])) if above else []


def read_numbers(path: Path, columns: Sequence[str], optional: int = 0) -> Array:
    """Shape (columns, rows). Headings and `#` comments are passed over; `columns` names them for messages.

    The first row decides whether the table has the last `optional` ones.
    """
    rows: list[list[float]] = []
    wanted = ", ".join(columns)
    for number, line in enumerate(without_error_cells(read_text(path).encode()).decode().split("\n"), 1):
        # MEGAlib's files put DP before each point, and EN after the last.
        content = re.sub(r"^\s*(DP\s|EN\s*$)", "", line.partition("#")[0]).replace('"', "").strip(" \t,;")
        # A first row whose first cell is spoilt must not pass for a heading.
        is_data = re.match(r"[-+]?\.?\d", content) or re.fullmatch(
            r"[^,;\t]{0,12}([,;\s]+[-+.\d][-+.\deE]*)+", content
        )
        if not rows and not is_data:
            if re.search(r"\b([MG]?eV|ms)\b", content.replace("_", " "), re.IGNORECASE):
                raise InputError(f"{path}, line {number}: that unit is not converted. Give {wanted}.")
        elif content:
            has_decimal_commas = (
                "," in content and re.search(r"[;\t]|\d,\d+ +\d", content) and "." not in content
            )
            fields = re.split(r"[,;\s]+", content.replace(",", ".") if has_decimal_commas else content)
            if not rows and len(columns) - optional <= len(fields) < len(columns):
                columns = columns[: len(fields)]
                wanted = ", ".join(columns)
            try:
                rows.append([float(field) for field, _ in zip(fields, columns, strict=True)])
            except ValueError:
                raise InputError(
                    f"{path}, line {number}: {line.strip()[:60]!r} is not {len(columns)} numbers. Give "
                    f"{wanted}."
                ) from None
    return np.array(rows).reshape(-1, len(columns)).T

"""A table of results as a paper prints it."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np
from astropy.table import Column, Table

from comptonpol.analysis.results.binned import AXIS_UNITS, SHARED_COUNTS
from comptonpol.analysis.results.result import DOUBTFUL
from comptonpol.analysis.samples.bins import TRUE_ENERGY
from comptonpol.errors import InputError

Row = Mapping[str, Any]
_ESCAPED = {one: f"\\{one}" for one in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    # After the end of a row, a bracket would open an option.
    "[": "{[}",
}
DOUBTFUL_NOTE = "``Doubtful'' means that a mismatch of data and model could explain the signal."
UNCORRECTED_NOTE = r"$^\dagger$Uncorrected: not calibrated with a polarized beam, and so a lower limit."
DAGGER = r"\rlap{$^\dagger$}"
_NUMBER = " row"
_CONVENTION_NAMES = {"iau": "IAU"}
_LEAST_P_VALUE = 1e-300
_Form = Enum("_Form", "INTERVAL LOWER_LIMIT UPPER_LIMIT NO_LIMIT DOUBTFUL")
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Field:
    """A column of the paper's table."""

    heading: str
    cell: Callable[[Row], str | None]
    needs: tuple[str, ...] = ()
    """The columns without which it would mislead."""
    note: str = ""
    unit: str = ""


@dataclass(frozen=True)
class Layout:
    """How one kind of table is printed in a paper."""

    fields: Callable[[Sequence[Row]], dict[str, Field]]
    """Gives the paper's columns, by the name of the column that each stands for."""
    legend: Callable[[Sequence[Row], Sequence[str]], Iterator[str]]
    """Gives the notes that explain the words and marks in the printed columns."""
    minor_column: str
    """A table that lacks this column has been cut down to those that its user wants."""


def write_latex(
    table: Table, layout: Layout, own: Mapping[str, str | None], *arguments: Any, **options: Any
) -> None:
    """Write results as a paper's table. `own` has our columns' units; other columns print as they are."""
    kept, dropped = options.pop("include_names", None), options.pop("exclude_names", None) or ()
    if unknown := [name for name in (*(kept or ()), *dropped) if name not in table.colnames]:
        raise InputError(f"The table has no column {unknown[0]!r}. Choose from {', '.join(table.colnames)}.")
    shown = [name for name in table.colnames if (kept is None or name in kept) and name not in dropped]
    # A paper prints the main columns of a whole table, and all of a chosen few.
    is_chosen = kept is not None or layout.minor_column not in table.colnames
    rows = _rows(table, own)
    is_aastex = options["format"].endswith("aastex")
    nothing = r"\nodata" if is_aastex else r"\ldots"

    columns: dict[str, list[str]] = {}
    units, notes = {}, []
    known = layout.fields(rows)
    printed = [name for name in shown if is_chosen or name in known or name not in own]
    for name in printed:
        field = known.get(name) or _plain_field(table[name])
        if missing := [other for other in field.needs if other not in table.colnames]:
            raise InputError(
                f"The LaTeX of `{name}` needs the columns {', '.join(missing)}. Keep them in the table, and "
                "choose what is printed with `include_names`."
            )
        columns[field.heading] = [field.cell(row) or nothing for row in rows]
        units[field.heading] = field.unit
        notes.append(field.note)
    notes += layout.legend(rows, printed)

    style: dict[str, Any] = {"col_align": "l" + "c" * (len(columns) - 1)}
    if any(units.values()):
        style["units"] = units
    if not is_aastex:
        style |= {
            "preamble": r"\centering\renewcommand{\arraystretch}{1.3}",
            "header_start": r"\hline\hline",
            "header_end": r"\hline",
            "data_end": r"\hline",
        }
    style |= options.pop("latexdict", {})
    # The notes hold the convention, so a foot of the user's own adds to them.
    foot = style.get("tablefoot") or []
    style["tablefoot"] = [foot] if isinstance(foot, str) else list(foot)
    if text := " ".join(filter(None, notes)):
        opening = r"\tablecomments{" if is_aastex else r"\par\smallskip\parbox{\linewidth}{\footnotesize "
        style["tablefoot"].insert(0, opening + text + "}")
    # The source and the warnings, for the author's eyes.
    remarks = [f"% {line}" for line in table.meta.get("comments", [])]
    style["tablefoot"] += remarks
    if any(remark.startswith("% Warning") for remark in remarks):
        _log.warning(
            "The analysis has warnings. The LaTeX holds them as comments; read them before you quote."
        )
    Table(columns).write(*arguments, latexdict=style, **options)


def _rows(table: Table, own: Mapping[str, str | None]) -> list[Row]:
    """Plain values in our units, and None for those that are masked."""
    columns: dict[str, list[Any]] = {_NUMBER: list(range(len(table)))}
    for name in table.colnames:
        column, unit = table[name], own.get(name)
        if name not in own:
            values = list(column)
        elif unit and column.unit:
            values = column.unit.to(unit, np.asarray(column)).tolist()
        else:
            values = np.asarray(column).astype(str if column.dtype.kind == "S" else column.dtype).tolist()
        is_masked = np.ma.getmaskarray(column) if np.ma.is_masked(column) else np.zeros(len(table), bool)
        columns[name] = [None if gap.all() else value for value, gap in zip(values, is_masked, strict=True)]
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def _fields(rows: Sequence[Row]) -> dict[str, Field]:
    conventions = list(dict.fromkeys(convention_name(row) for row in rows if row.get("convention")))
    frame = f"in the {conventions[0]} convention" if len(conventions) == 1 else "in the convention named"
    has_systematic = any(_second_error(row, "fraction_systematic") is not None for row in rows)
    for_fraction = ("verdict", "detected", "fraction_low", "fraction_high", "lower_limit", "upper_limit")
    fields = {
        "method": Field("Method", lambda row: escaped(row["method"])),
        "axis": Field("Bin", _bin_cells(rows)),
        "fraction": Field(
            r"Fraction $\Pi$",
            _fraction,
            (*for_fraction, "uncorrected"),
            r"Intervals are at 68\,\% confidence. Without a detection the upper limit is given, at 90\,\%."
            + " A second error is systematic." * has_systematic,
        ),
        "angle_deg": Field(
            r"Angle $\psi$",
            lambda row: _angle(row, names_convention=len(conventions) > 1),
            ("detected", "angle_low_deg", "angle_high_deg", "convention"),
            rf"$\psi$ is the angle of the electric vector, {frame}." if conventions else "",
            "(deg)",
        ),
        "mdp99": Field(
            r"MDP$_{99}$",
            _mdp,
            ("uncorrected",),
            r"MDP$_{99}$ is the minimum detectable polarization fraction at 99\,\% confidence.",
        ),
        "counts_before_cuts": Field(
            "Source counts before cuts", lambda row: f"${row['counts_before_cuts']:.0f}$"
        ),
        "source_counts": Field(
            "Source counts",
            _source_counts,
            ("source_counts_error",),
            "Source counts are those that pass the method's cuts.",
        ),
    }
    if any(row.get("significance") is not None for row in rows):
        note = "The significance is that against no polarization, one-sided."
        return fields | {"significance": Field("Significance", _significance, note=note)}
    # A run that was stored without a significance has its p-value.
    note = "$p$ is the chance that an unpolarized source gives as high a fraction."
    return fields | {"p_value": Field("$p$", _p_value, ("p_value_is_limit",), note)}


def _plain_field(column: Column) -> Field:
    name, unit = column.info.name, getattr(column, "unit", None)
    texts = [text.strip() for text in column.info.iter_str_vals()]

    def cell(row: Row) -> str | None:
        text = texts[row[_NUMBER]]
        return None if row[name] is None else f"${text}$" if column.dtype.kind in "if" else escaped(text)

    return Field(escaped(name), cell, unit=f"({unit.to_string('latex_inline')})" if unit else "")


def _bin_cells(rows: Sequence[Row]) -> Callable[[Row], str | None]:
    def ends(row: Row) -> tuple[float, float] | None:
        low, high = (row.get(f"{_axis(row)}_{end}") for end in ("low", "high"))
        return None if low is None or high is None else (low, high)

    narrowest: dict[str, float] = {}
    for row in rows:
        if pair := ends(row):
            narrowest[row["axis"]] = min(narrowest.get(row["axis"], math.inf), pair[1] - pair[0])

    def cell(row: Row) -> str | None:
        if (pair := ends(row)) is None:
            return "all" if row["axis"] == "whole" else None
        decimals = max(_decimals(narrowest[row["axis"]]) + 1, 0)
        low, high = (np.format_float_positional(end, decimals, trim="-") for end in pair)
        text = rf"${low}${' to ' if pair[0] < 0 else '--'}${high}$\,{AXIS_UNITS[_axis(row)]}"
        if row["axis"] != _axis(row) and row.get("energy_low") is not None:
            text += rf", ${row['energy_low']:.6g}$--${row['energy_high']:.6g}$\,keV"
        return text + " (true)" * (row["axis"] == TRUE_ENERGY)

    return cell


def _axis(row: Row) -> str:
    """The axis of a row's bin. In a grid it is the one that is crossed with the energy."""
    return str(row.get("axis")).removesuffix(" and energy")


def _form(row: Row) -> _Form | None:
    """How a row's fraction is printed; None for a bin that has no result."""
    if row["fraction"] is None:
        return None
    if row["verdict"] == DOUBTFUL:
        return _Form.DOUBTFUL
    if not row["detected"]:
        return _Form.NO_LIMIT if row["upper_limit"] >= 1 else _Form.UPPER_LIMIT
    is_open = row["fraction_high"] >= 1 or row["uncorrected"]
    return _Form.LOWER_LIMIT if is_open and row["lower_limit"] is not None else _Form.INTERVAL


def _legend(rows: Sequence[Row], printed: Sequence[str]) -> Iterator[str]:
    forms = [_form(row) if "fraction" in printed else None for row in rows]
    if _Form.NO_LIMIT in forms:
        yield "``No limit'' means that the data allow full polarization."
    if _Form.LOWER_LIMIT in forms:
        yield r"Where the interval reaches 1 the lower limit is given, at 90\,\%."
    if _Form.DOUBTFUL in forms or ("verdict" in printed and any(row["verdict"] == DOUBTFUL for row in rows)):
        yield DOUBTFUL_NOTE
    if any(_axis(row) == TRUE_ENERGY for row in rows):
        yield SHARED_COUNTS
    # A doubtful fraction has no number, and so no mark.
    marked = [row for row, form in zip(rows, forms, strict=True) if form not in (None, _Form.DOUBTFUL)]
    if any(row["uncorrected"] for row in (rows if "mdp99" in printed else marked)):
        yield UNCORRECTED_NOTE


RESULTS = Layout(_fields, _legend, "selection")


def _fraction(row: Row) -> str | None:
    match _form(row):
        case None:
            return None
        case _Form.DOUBTFUL:
            return DOUBTFUL
        case _Form.NO_LIMIT:
            text = "no limit"
        case _Form.UPPER_LIMIT:
            text = upper_limit(row["upper_limit"])
        case _Form.LOWER_LIMIT:
            text = f"$>{_fixed(math.floor(100 * row['lower_limit']) / 100, 2)}$"
        case _Form.INTERVAL:
            ends = row["fraction_low"], row["fraction_high"]
            text = measured(row["fraction"], *ends, _second_error(row, "fraction_systematic"))
    return text + _mark(row)


def _angle(row: Row, *, names_convention: bool) -> str | None:
    if not row["detected"] or row["angle_deg"] is None:
        return None
    ends = row["angle_low_deg"], row["angle_high_deg"]
    text = measured(row["angle_deg"], *ends, _second_error(row, "angle_systematic_deg"))
    return f"{text} ({convention_name(row)})" if names_convention else text


def _second_error(row: Row, name: str) -> float | None:
    """The systematic error of a stored run whose intervals leave it out."""
    return None if row.get("includes_systematic", True) else row.get(name)


def _significance(row: Row) -> str | None:
    return None if row["significance"] is None else rf"${max(row['significance'], 0):.1f}\sigma$"


def _p_value(row: Row) -> str | None:
    if (value := row["p_value"]) is None:
        return None
    is_limit = row["p_value_is_limit"] or value < _LEAST_P_VALUE
    return chance(_rounded_up(max(value, _LEAST_P_VALUE)) if is_limit else value, is_limit=is_limit)


def chance(value: float, *, is_limit: bool) -> str:
    digits, exponent = f"{value:.1e}".split("e")
    text = _fixed(value, _decimals(value)) if value >= 1e-3 else rf"{digits}\times10^{{{int(exponent)}}}"
    return f"${'<' * is_limit}{text}$"


def _mdp(row: Row) -> str | None:
    value = row["mdp99"]
    return None if value is None else f"${_fixed(value, _decimals(value))}${_mark(row)}"


def _source_counts(row: Row) -> str | None:
    value, error = row["source_counts"], row["source_counts_error"]
    return None if value is None else rf"${value:.0f} \pm {error:.0f}$"


def upper_limit(limit: float) -> str:
    return f"$<{_fixed(_rounded_up(limit), _decimals(limit))}$"


def measured(value: float, low: float, high: float, systematic: float | None) -> str:
    decimals = _decimals(max(high - value, value - low))
    best, above, below = (_fixed(one, decimals) for one in (value, high - value, value - low))
    more = "" if systematic is None else rf" \pm {_fixed(systematic, decimals)}"
    if low <= value <= high:
        errors = rf" \pm {above}" if above == below else f"^{{+{above}}}_{{-{below}}}"
        return f"${best}{errors}{more}$"
    # Noise can carry a best fit above 1, but not its interval.
    return rf"${best}\ ({_fixed(low, decimals)}\mbox{{--}}{_fixed(high, decimals)}){more}$"


def _decimals(size: float) -> int:
    """The number of decimals that show two digits of `size`."""
    return 1 - int(f"{size:.1e}".partition("e")[2])


def _fixed(value: float, decimals: int) -> str:
    return f"{value:.{max(decimals, 0)}f}"


def _rounded_up(limit: float) -> float:
    """The limit to two digits. One that is rounded down would claim too much."""
    step = 10.0 ** -_decimals(limit)
    return math.ceil(limit / step - 1e-9) * step


def _mark(row: Row) -> str:
    return DAGGER if row["uncorrected"] else ""


def convention_name(row: Row) -> str:
    return _CONVENTION_NAMES.get(row["convention"]) or escaped(row["convention"])


def escaped(text: str) -> str:
    return "".join(_ESCAPED.get(one, one) for one in text)

"""What a scan returns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from comptonpol.analysis.results.outcome import Outcome
from comptonpol.display.blocks import Block, Grid

if TYPE_CHECKING:
    from astropy.table import Table

COORDINATES = {
    "fluence": ("cm-2", "fluence (photons/cm2)"),
    "energy_fluence": ("erg cm-2", "fluence (erg/cm2)"),
    "zenith": ("deg", "zenith (deg)"),
    "azimuth": ("deg", "azimuth (deg)"),
    "energy": ("keV", "energy (keV)"),
    "duration": ("s", "duration (s)"),
}
"""The unit and the heading of each coordinate that can be scanned."""
_UNITS = {name: unit for name, (unit, _) in COORDINATES.items()}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Scan(Outcome):
    """The rows of a `scan`, which print as on the command line.

    Attributes:
        rows: A dict for each point, with its coordinates, `effective_area_cm2`, `modulation_factor`, and
            `mdp99` by method. With a catalogue, for each `mdp` the `bursts_per_year` below it, by method.
        warnings: Sentences on what may be wrong, the most harmful first.
        findings: A Finding for each warning, with its `code`.
        facts: What went in and what was assumed, as text by label.
    """

    @property
    def rows(self) -> list[dict[str, Any]]:
        return self.document["rows"]

    def to_table(self) -> "Table":
        """The rows as an astropy table. Each method has its own columns, such as `mdp99_weighted`."""
        from astropy.table import MaskedColumn, Table

        flat = [_flat(row) for row in self.rows]
        columns = []
        for name in flat[0]:
            values, unit = [row[name] for row in flat], "cm2" if name.endswith("_cm2") else _UNITS.get(name)
            blank: Any = "" if name == "failed" else math.nan
            data = [blank if value is None else value for value in values]
            columns.append(MaskedColumn(data, name, [value is None for value in values], unit=unit))
        about = [*(f"{label}: {text}" for label, text in self.facts.items()), *self.warnings]
        return Table(columns, meta={"comments": [ascii(line)[1:-1] for line in about]})

    @property
    def _over(self) -> Mapping[str, Sequence[float]]:
        return self.document.get("over", {})

    @property
    def _is_of_bursts(self) -> bool:
        return "catalogue" in self.document

    @property
    def _methods(self) -> list[str]:
        return list(self.rows[0]["bursts_per_year" if self._is_of_bursts else "mdp99"])

    def _blocks(self) -> list[Block]:
        return [*super()._blocks(), self._rates() if self._is_of_bursts else self._points()]

    def _rates(self) -> Grid:
        def cell(row: Mapping[str, Any], method: str) -> str:
            rate, error = row["bursts_per_year"][method], row["bursts_per_year_error"][method]
            decimals = max(1 - math.floor(math.log10(error)), 0) if error else 0
            return f"{rate:.{decimals}f} +- {error:.{decimals}f}" if rate else "none"

        rows = [[f"{row['mdp']:g}", *(cell(row, method) for method in self._methods)] for row in self.rows]
        return Grid(rows, ["MDP below", *(f"bursts a year, {method}" for method in self._methods)])

    def _points(self) -> Grid:
        found = ("fluence", "energy_fluence") if self.document.get("target_mdp") else ()
        shown = [*self._over, *found] or ["zenith", "azimuth"]
        methods = self._methods if any(row["fluence"] for row in self.rows) else []

        def cells(row: Mapping[str, Any]) -> list[str]:
            return [
                *(_number(row[name], ".3g" if name in found else "g") for name in shown),
                _number(row["effective_area_cm2"], ".4g"),
                _number(row["modulation_factor"], ".3f"),
                *(_mdp(row["mdp99"][method]) for method in methods),
            ]

        headings = [*(COORDINATES[name][1] for name in shown), "area (cm2)", "mu_100"]
        return Grid(list(map(cells, self.rows)), [*headings, *(f"MDP, {method}" for method in methods)])


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _mdp(value: float | None) -> str:
    return "above 1" if value and value > 1 else _number(value, "#.3g")


def _flat(row: Mapping[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in row.items():
        is_by_method = isinstance(value, dict)
        flat |= {f"{name}_{method}": one for method, one in value.items()} if is_by_method else {name: value}
    return flat

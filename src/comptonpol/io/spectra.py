"""A spectrum from a table, whose headings say what its numbers are."""

import logging
import re
import unicodedata
from dataclasses import replace

import numpy as np

from comptonpol.errors import InputError
from comptonpol.io import curves
from comptonpol.io.tables.reading import small_table, unit_of
from comptonpol.io.tables.table import Table
from comptonpol.io.tables.unused import Meaning
from comptonpol.physics.spectra import Spectrum, binned, require_kev, tabulated
from comptonpol.runtime.arrays import Array

_ENERGY = r"(photon)?(e|en|energ|energy|energies|[kmg]?ev)"
_NAMES = curves.CurveNames(
    point=rf"{_ENERGY}(ref|mid|cent(re|er)|mean)?",
    low=rf"{_ENERGY}?(lo|low|lower|min|from|start)(edge)?|binlo",
    high=rf"{_ENERGY}?(hi|high|upper|max|to|stop|end)(edge)?|binhi",
    value=r"flux|fluence|dn|d(phi|f)|^e?\^?2?[nf]e?$|f(nu|v|\u03bd)$|^sed$|counts|photons|intensity|density|^rate",
    wanted="a column of energy, or two of a bin's edges, and one of dN/dE",
)
# What a heading calls dN/dE, and its products with the energy, once it is `_plain`.
_DENSITY = r"(?:d(?:n|phi) ?/? ?de|n ?\(e\))"
_PRODUCT = re.compile(rf"\b(?:e|energy)(\d(?:\.\d+)?| e)?(?: ?x)? ?{_DENSITY}")
_POWERS = {
    2: r"\b(e|energy)2(\b|[dnf])|\b(nu|v) ?f ?(nu|v)\b|\be ?f ?\(?e\b|\bsed\b|\beeuf",
    1: r"\bd(n|phi) ?/? ?d ?(log|ln)|\bf ?(nu|v)\b|\beuf",
    0: rf"\b{_DENSITY}",
}
_NO_DENSITY = r"\b(integral|integrated|cumulative)\b|^(log|lg|ln)(10)?[ (]"
# In a line of headings, a leading E is a column and no factor.
_FIRST_HEADING = re.compile(r"^\W*(\w+: *)?(e|energy)\s+", re.IGNORECASE)
_ENERGY_UNIT = re.compile(r"(?<![a-z])(?:ergs?|[kmgt]?ev|hz|j|w)(?![a-z])(-?\d)?")
_AREA = Meaning(
    r"\b(area|aeff|arf)\b|expos", "an area or an exposure", "Divide measured counts by it, and give dN/dE"
)
_log = logging.getLogger(__name__)


def read_spectrum(text: str) -> Spectrum:
    with small_table(text, [_NAMES.are_in]) as table:
        if (curve := _NAMES.curve_in(table)) is None:
            places = _NAMES.in_order(table, 2)
            curve = curves.Curve((places[0],), places[1])
        axis = [curves.in_our_unit(table, place, "energy") for place in curve.axis]
        if not unit_of(table, curve.axis[0]) and not curves.is_megalibs(table):
            require_kev(text, np.concatenate(axis), "Head the column 'energy [MeV]' or 'energy [keV]'")
        is_measured = re.search("count|cts|rate", curves.name_of(table, curve.value))
        values = curves.values_in(table, curve, [_AREA] if is_measured else [])
        # Only headings can show that falling numbers are the energies.
        if _NAMES.are_in(table) and np.all(axis[0][1:] < axis[0][:-1]):
            axis, values = [edge[::-1] for edge in axis], values[::-1]
        with np.errstate(all="ignore"):
            if len(axis) == 2:
                return _of_bins(text, table, curve.value, axis[0], axis[1], values)
            return _of_points(text, table, curve.value, axis[0], values)


def require_photon_density(table: Table, place: int) -> None:
    if power := _power(table, place):
        raise InputError(f"{table.origin} holds {_form(power)}. Give photons per keV.")


def _of_points(name: str, table: Table, place: int, energy: Array, values: Array) -> Spectrum:
    power, joining, warnings = _power(table, place), curves.joining_of(table), list[str]()
    if power is None and _is_per_bin(table, place) and not curves.are_even(np.diff(energy)):
        raise InputError(
            f"{name}: its column {table.headings[place].strip()!r} could be dN/dE or the photons in bins of "
            "unequal width. Call it dN/dE, or give the bins' edges as the columns e_low and e_high."
        )
    density = _converted(name, values, energy, power or 0)
    # MEGAlib draws straight lines unless it is told otherwise.
    joining = joining or ("linlin" if curves.is_megalibs(table) else "loglog")
    # A linear axis may begin at 0, where a spectrum may not.
    if joining.startswith(("lin", "none")) and len(energy) > 1 and energy[0] == 0:
        energy = np.r_[1e-6 * energy[1], energy[1:]]
    if joining == "none":
        return binned(name, *curves.with_gaps(name, *curves.around(energy), density))
    if joining.endswith("log") and curves.joining_of(table) and np.any(density == 0):
        warnings.append(
            f"{name} has a zero, which has no logarithm. Only the lines next to it are straight here, while "
            "MEGAlib would make all of them so. Remove the zero, or write IP LINLIN."
        )
    spectrum = tabulated(
        name, energy, density, log_x=joining.startswith("log"), log_y=joining.endswith("log")
    )
    return replace(spectrum, warnings=tuple(warnings))


def _of_bins(name: str, table: Table, place: int, low: Array, high: Array, values: Array) -> Spectrum:
    power, heading = _power(table, place), table.headings[place].strip()
    is_unclear = power is None and not _is_per_bin(table, place)
    # erg/cm2/s is the unit of E^2 dN/dE, and also of the energy within a bin.
    if (is_unclear and not curves.are_even(high - low)) or (power == 2 and _named_power(heading) is None):
        raise InputError(
            f"{name}: its column {heading!r} could be a density or the sum over each bin. Call it dN/dE or "
            "E^2 dN/dE, or 'counts' for the photons in each bin."
        )
    low = np.where(low == 0, 1e-6 * high, low)
    density = values / (high - low) if power is None else _converted(name, values, np.sqrt(low * high), power)
    return binned(name, *curves.with_gaps(name, low, high, density))


def _converted(name: str, values: Array, energy: Array, power: float) -> Array:
    if power:
        _log.info("%s holds %s, which is converted to dN/dE.", name, _form(power))
    return values / energy**power


def _power(table: Table, place: int) -> float | None:
    """The power of E by which the column's dN/dE is multiplied; None if nothing says."""
    heading, origin = table.headings[place].strip(), table.origin
    by_name = _named_power(heading)
    try:
        powers = {by_name, _unit_power(_unit(table, place))} - {None}
    except ValueError:
        powers = {by_name} if by_name is not None else {0, 2}
    if (
        len(powers) > 1
        or not powers <= {0, 1, 2}
        or (not powers and re.search(r"\be(nergy)? ?flux|^f e\b", _plain(heading)))
        or re.search(_NO_DENSITY, _plain(heading))
    ):
        raise InputError(
            f"{origin}: cannot tell what its column {heading!r} holds. Head it 'dN/dE [1/keV]', 'E dN/dE' or "
            "'E^2 dN/dE [keV/cm2/s]', with a unit that agrees."
        )
    if not powers and not curves.is_megalibs(table):
        for number, line in enumerate(table.remarks.split("\n"), 1):
            if (power := _named_power(_FIRST_HEADING.sub("", line))) or re.search(
                r"(?<!\d )\b(ergs?|kev2?) ?(/ ?(cm|s\b)|cm-2|s-1)", _without_photons(line)
            ):
                raise InputError(
                    f"{origin}, line {number}: it speaks of {_form(power) if power else 'an energy flux'}, "
                    "and no heading says what the numbers are. Put 'energy,dN/dE' or 'energy,E^2 dN/dE' "
                    "above them."
                )
    return next(iter(powers), None)


def _without_photons(line: str) -> str:
    """A line without its "per keV": in "photons/keV/cm2" the keV is no energy flux."""
    return re.sub(r"(/|\bper)[ (]*kev", "", _plain(line))


def _plain(text: str) -> str:
    """The text in lower case, and without the marks of formulae."""
    text = unicodedata.normalize("NFKC", text[:300]).lower().replace("\N{GREEK SMALL LETTER NU}", "nu")
    text = re.sub(r"\^\((-?\d)\)|\*\*\((-?\d)\)", r"\1\2", text.replace("\N{MINUS SIGN}", "-"))
    text = re.sub(r"\*\*|[\^${}]|\\(mathrm|rm|text|times|cdot)?", "", text)
    return re.sub(r"[\s_*\N{MIDDLE DOT}\N{MULTIPLICATION SIGN}]+", " ", text)


def _form(power: float) -> str:
    return "E dN/dE" if power == 1 else f"E^{power:g} dN/dE"


def _named_power(heading: str) -> float | None:
    if product := _PRODUCT.search(_plain(heading)):
        return 2 if product[1] == " e" else float(product[1] or 1)
    return next((power for power, pattern in _POWERS.items() if re.search(pattern, _plain(heading))), None)


def _unit(table: Table, place: int) -> str:
    """A column's stated unit, or all of its heading that may hold one."""
    if table.units[place]:
        return _plain(table.units[place])
    heading = _plain(table.headings[place])
    return re.sub(r"d(n|phi|f) ?/ ?d(log|ln)? ?\(?e\)?", "", heading.partition("[")[2] or heading)


def _unit_power(unit: str) -> int | None:
    """The power of E that a unit implies, or None. Raises ValueError if the unit is ambiguous."""
    if re.search(r"\b[mu\N{GREEK SMALL LETTER MU}]?jy\b", unit):
        return 1
    above, *below = re.split(r"/|\bper\b", unit)
    signed = [(1, above), *((-1, part) for part in below)]
    exponents = [
        -abs(int(power or 1)) if sign < 0 else int(power or 1)
        for sign, part in signed
        for power in _ENERGY_UNIT.findall(part)
    ]
    if not exponents:
        return None
    if not below and "-" not in unit and not re.search(r"\bergs? (cm2 s|s cm2)\W*$", unit):
        if re.search(r"\b(ph|photons?|counts?|cts)\b", unit) and exponents == [1]:
            return 0
        raise ValueError(unit)
    return sum(exponents) + 1


def _is_per_bin(table: Table, place: int) -> bool:
    words = f"{_plain(table.headings[place])} {_unit(table, place)}"
    return bool(re.search(r"\b(counts?|cts?|ph|photons?|n)\b|cm-?2", words))

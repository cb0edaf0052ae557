"""A catalogue of bursts, with the columns of Fermi GBM's (fermigbrst at the HEASARC)."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np

from comptonpol.arguments import Interval, TableInput
from comptonpol.data.bursts import EDGES, Bursts
from comptonpol.errors import InputError
from comptonpol.io.events.columns import parse_mapping
from comptonpol.io.tables.headings import UNITS
from comptonpol.io.tables.reading import Column, MissingColumns, read_columns
from comptonpol.physics.energy_fluence import KEV_PER_ERG, photons_per_erg
from comptonpol.physics.spectra import SHAPES, Spectrum
from comptonpol.runtime.arrays import Array

GBM_BAND = (10.0, 1000.0)
NO_SPECTRUM = "no spectrum"
# Half of a catalogue is far fainter than the first, and no burst has reached the second.
_MOST_USUAL_ERG, _MOST_ERG = 1e-2, 1.0
_BANDS = 200
_SUMMARIES = ("total", "sum", "mean", "average", "median")


def _comptonized(energy: Array, index: float, peak: float) -> Array:
    if index <= -2:
        raise InputError("It has no peak.")
    return SHAPES["cutoff"](energy, -index, peak / (2 + index))


def _smoothly_broken(energy: Array, below: float, above: float, joint: float, decades: float) -> Array:
    if above >= 0:
        raise InputError("The catalogue's indices carry their signs.")
    place = np.log10(energy / joint) / decades
    return (energy / joint) ** ((above + below) / 2) * 10 ** (
        (above - below) / 2 * decades * np.logaddexp(place, -place)
    )


def _power_law(energy: Array, index: float) -> Array:
    if index >= 0:
        raise InputError("The catalogue's indices carry their signs.")
    return energy**index


# Their columns, after flnc_MODEL_. Without a best fit, a burst takes the first that it has.
_MODELS: dict[str, tuple[Callable[..., Array], tuple[str, ...]]] = {
    "band": (SHAPES["band"], ("alpha", "beta", "epeak")),
    "comp": (_comptonized, ("index", "epeak")),
    "sbpl": (_smoothly_broken, ("indx1", "indx2", "brken", "brksc")),
    "plaw": (_power_law, ("index",)),
}
_PARAMETERS = [f"flnc_{model}_{name}" for model, (_, names) in _MODELS.items() for name in names]
_NEEDED, _NAME, _BEST = ("t90", "fluence"), "name", "flnc_best_fitting_model"
_SHORT_NAMES = {name: f"flnc_band_{name}" for name in _MODELS["band"][1]}


def read_catalogue(
    origin: TableInput, columns: Mapping[str, str] | str | None, band: Interval, spectrum: Spectrum | None
) -> tuple[str, Bursts]:
    """A catalogue's name for messages, and its bursts.

    Its fluences are within `band`, and `spectrum` serves the bursts that have none.
    """
    name = os.fspath(origin) if isinstance(origin, str | os.PathLike) else "the catalogue"
    if not (0 < band[0] < band[1] < np.inf and band[0] < EDGES[-1] and band[1] > EDGES[0]):
        raise InputError("`band` needs two energies in keV, the lower one first, such as 10:1000.")
    table = _columns(origin, _mapping(columns))
    seconds, erg = (
        _in_unit(name, table["t90"], UNITS["time"]),
        _in_unit(name, table["fluence"], {"erg/cm2": 1}),
    )
    is_known = (seconds > 0) & (erg > 0) & np.isfinite(seconds + erg)
    if is_known.any() and (usual := np.median(erg[is_known])) > _MOST_USUAL_ERG:
        raise InputError(
            f"{name}: half of its fluences are above {usual:.3g}. Give them in erg/cm2, such as 1e-6."
        )
    labels = [str(one) for one in table[_NAME].values] if _NAME in table else [""] * len(erg)
    reasons = list(_obstacles(labels, is_known & (erg < _MOST_ERG)))
    values = {
        key: _in_unit(name, table[key], UNITS["energy"])
        if key.endswith(("epeak", "brken"))
        else table[key].values
        for key in _PARAMETERS
        if key in table
    }
    stand_in = spectrum and (spectrum.name, spectrum.shares(EDGES) * photons_per_erg(spectrum, band))
    rows, photons, models = [], [], Counter[str]()
    for row in (row for row, reason in enumerate(reasons) if not reason):
        best = table[_BEST].values[row].rpartition("_")[2].lower() if _BEST in table else ""
        if found := _spectrum({key: column[row] for key, column in values.items()}, best, band) or stand_in:
            rows.append(row)
            models[found[0]] += 1
            photons.append(found[1] * erg[row])
        else:
            reasons[row] = NO_SPECTRUM
    if not rows:
        raise InputError(
            f"No row of {name} has a t90, a fluence and a spectrum. Give flnc_band_alpha, flnc_band_beta "
            "and flnc_band_epeak, whose indices are negative; name them in `columns`; or give one "
            "`spectrum` for all."
        )
    names = [labels[row] or f"row {row + 1}" for row in rows]
    return name, Bursts(
        names, erg[rows], seconds[rows], np.array(photons), models, Counter(filter(None, reasons))
    )


def _obstacles(names: Sequence[str], is_possible: Array) -> Iterator[str]:
    """The reason why each row is no burst, or an empty text."""
    earlier = set()
    for name, has_numbers in zip(names, is_possible, strict=True):
        if name.lower() in _SUMMARIES:
            yield "a summary of the others"
        elif not has_numbers:
            yield "no possible t90 or fluence"
        else:
            yield "repeated name" if name and name in earlier else ""
            earlier.add(name)


def _mapping(columns: Mapping[str, str] | str | None) -> dict[str, str]:
    given = parse_mapping(columns) if isinstance(columns, str) else columns or {}
    if not isinstance(given, Mapping):
        raise InputError("Give a catalogue's `columns` as OURS=THEIRS, such as t90=T90,fluence=S.")
    mapping = {_SHORT_NAMES.get(ours.lower(), ours.lower()): theirs for ours, theirs in given.items()}
    if unknown := mapping.keys() - {*_NEEDED, _NAME, _BEST, *_PARAMETERS}:
        known = ", ".join((_NAME, *_NEEDED, *_SHORT_NAMES, _BEST, *_PARAMETERS[len(_SHORT_NAMES) :]))
        raise InputError(f"A catalogue has no column {unknown.pop()!r}. In `columns`, choose from {known}.")
    return mapping


def _columns(origin: TableInput, mapping: Mapping[str, str]) -> dict[str, Column]:
    theirs = {ours: mapping.get(ours, ours) for ours in (*_NEEDED, _NAME, _BEST, *_PARAMETERS)}
    needed = [theirs[ours] for ours in dict.fromkeys((*_NEEDED, *mapping))]
    try:
        found = read_columns(
            origin, needed, [*theirs.values(), *_SHORT_NAMES], words=(theirs[_NAME], theirs[_BEST])
        )
    except MissingColumns as error:
        raise InputError(f"{error} Name its own in `columns`, such as t90=T90,fluence=S.") from None
    short = {ours: found[heading] for heading, ours in _SHORT_NAMES.items() if heading in found}
    return short | {ours: found[heading] for ours, heading in theirs.items() if heading in found}


def _in_unit(origin: str, column: Column, known: Mapping[str, float]) -> Array:
    # A fluence is often called S, which is no unit here.
    stated = "" if column.heading.strip().lower() == column.unit else column.unit
    stated = stated.replace(" ", "").replace("^", "").replace("**", "").replace("ergs", "erg")
    stated = {"ergcm-2": "erg/cm2", "cm-2erg": "erg/cm2"}.get(stated.replace(".", ""), stated)
    if not (sizes := [size for unit, size in known.items() if stated in ("", unit.lower())]):
        raise InputError(
            f"{origin}: the column {column.heading.strip()} is in {column.unit}. Give it in "
            f"{', '.join(known)}."
        )
    return column.values * sizes[0]


def _spectrum(values: Mapping[str, float], best: str, band: Interval) -> tuple[str, Array] | None:
    """A burst's spectral model, and its photons in each band of EDGES for one erg."""
    edges = np.r_[EDGES, np.geomspace(*band, _BANDS + 1)]
    middles = np.sqrt(edges[1:] * edges[:-1])
    for model in sorted(_MODELS, key=lambda model: model != best):
        shape, names = _MODELS[model]
        parameters = [values.get(f"flnc_{model}_{name}", np.nan) for name in names]
        with suppress(InputError), np.errstate(all="ignore"):
            photons = shape(middles, *parameters) * np.diff(edges)
            per_erg = (
                photons[: len(EDGES) - 1]
                * KEV_PER_ERG
                / (photons @ np.r_[np.zeros(len(EDGES)), middles[-_BANDS:]])
            )
            if np.all(np.isfinite(parameters)) and np.all(np.isfinite(per_erg)):
                return model, per_erg
    return None

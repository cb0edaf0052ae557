"""Sky models, from their short names or from files."""

import itertools
import math
import re
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import numpy as np

from comptonpol.errors import InputError
from comptonpol.io.beams import named_file
from comptonpol.io.curves import filled_places, name_of
from comptonpol.io.spectra import require_photon_density
from comptonpol.io.streams import decode, head, read_text
from comptonpol.io.tables.reading import file_and_table, holdings, small_table, whole_columns
from comptonpol.limits import MOST_SKY_CELLS, MOST_SKY_VALUES
from comptonpol.physics.spectra import Spectrum, require_kev, running_integral, tabulated
from comptonpol.runtime.arrays import Array
from comptonpol.simulation.beams import Band, Sky, cut_warning
from comptonpol.simulation.skies import ling_sky, orbit_sky

_BALLOON = Path(str(files("comptonpol.simulation") / "data" / "balloon-sky.csv"))
_FORMS = ("balloon", "ling[:DEPTH]", "orbit[:KM]")
_COLUMNS = ("lowest zenith angle (deg)", "highest zenith angle (deg)", "keV", "photons/(cm2 s sr keV)")
_OTHER_UNITS = r"\b([MG]?eV|rad|(m|deg|arcmin|arcsec)(\^|\*\*)?-?[2\N{SUPERSCRIPT TWO}])\b"
_AXES = {"PA": "azimuths", "TA": "zenith angles", "EA": "energies"}
# A cell is even, so those of a coarse table are split.
_WIDEST_CELL_DEG, _ENERGY_STEPS = 10, 16
_TOP_OF_THE_AIR_KM = 100


def load_sky(text: str, altitude_km: float | None = None) -> Sky:
    """A sky, or the sum of several between commas. The altitude serves an `orbit` that states none."""
    parts = [text] if Path(text).is_file() else [part.strip() for part in text.split(",")]
    skies = [_sky(part, altitude_km) for part in parts]
    if len({sky.follows_the_earth for sky in skies}) > 1:
        raise InputError(
            f"Of {text}, some follow the Earth and some are fixed to the instrument. Give one kind."
        )
    is_too_high = (altitude_km or 0) > _TOP_OF_THE_AIR_KM and any(
        re.match(r"(ling|balloon)(:|$)", part) for part in parts
    )
    warnings = (
        f"The sky {text} is a balloon's, and the orientation is {altitude_km or 0:.0f} km up. Take 'orbit'.",
    ) * is_too_high
    warnings += tuple(warning for sky in skies for warning in sky.warnings)
    return Sky(tuple(band for sky in skies for band in sky.bands), warnings, skies[0].follows_the_earth)


def _sky(text: str, altitude_km: float | None) -> Sky:
    name, _, value = text.lower().partition(":")
    if name in ("ling", "orbit") and not Path(text).is_file():
        try:
            given = [float(value)] if value else [altitude_km] if name == "orbit" and altitude_km else []
        except ValueError:
            raise InputError(f"Cannot read the sky {text!r}. Write one of {', '.join(_FORMS)}.") from None
        return ling_sky(*given) if name == "ling" else orbit_sky(*given)
    file = str(_BALLOON) if text == "balloon" else named_file(text, "sky", _FORMS)
    path = file_and_table(file)[0]
    keywords = {word for line in decode(head(path)).splitlines() for word in line.split()[:1]}
    return (
        _cosima_sky(path) if keywords & _AXES.keys() or ".cosimadat" in path.suffixes else _bands(text, file)
    )


def _bands(text: str, file: str) -> Sky:
    """A sky's bands. Those that overlap add up."""
    with small_table(file, []) as found:
        if len(places := filled_places(found)) != len(_COLUMNS) or not found.is_in_order:
            raise InputError(
                f"{text} needs {', '.join(_COLUMNS)}, as text and in that order. {holdings(found)}"
            )
        require_photon_density(found, places[3])
        # Unlike a spectrum's, its scale matters.
        stated = f"{found.remarks} {' '.join(found.units)}".replace("_", " ")
        if re.search(_OTHER_UNITS, stated, re.IGNORECASE):
            raise InputError(f"{text} speaks of a unit that is not converted. Give {', '.join(_COLUMNS)}.")
        names = [name_of(found, place) for place in places]
        if any(re.search(r"^(e|kev)$|energy", name) for name in names[:2]) or re.search(
            "flux|intens", names[2]
        ):
            raise InputError(f"{text} needs {', '.join(_COLUMNS)}, in that order. {holdings(found)}")
        for place in places[2:]:
            found.require_no_thousands_marks(place)
        table = whole_columns(found, places)
    if table.size and np.abs(table[:2]).max() <= 3.15:
        raise InputError(
            f"{text}: no zenith angle exceeds 3.15, so they seem to be radians or cosines. Give them in deg."
        )
    if "kev" not in stated.lower():
        require_kev(text, table[2], "Give keV, and say so in a heading or a comment")
    bands = []
    for low, high in np.unique(table[:2], axis=1).T.tolist():
        if not 0 <= low < high <= 180:
            raise InputError(
                f"{text}: {low:g} to {high:g} is no band of zenith angle. Keep within 0 to 180 deg."
            )
        own = (table[0] == low) & (table[1] == high)
        bands.append(Band((low, high), tabulated(f"{text} at {low:g}-{high:g} deg", *table[2:, own])))
    if not bands:
        raise InputError(f"{text} has no rows. Give {', '.join(_COLUMNS)}.")
    return _in_range(text, bands)


def _in_range(name: str, bands: list[Band]) -> Sky:
    cut = [replace(band, spectrum=band.spectrum.simulated) for band in bands]
    warnings = cut_warning(f"The sky {name}", *(sum(band.flux for band in some) for some in (cut, bands)))
    return Sky(tuple(band for band in cut if band.flux), warnings)


def _cosima_sky(path: Path) -> Sky:
    (azimuth, zenith, energy), values = _cosima_table(path)
    if np.ptp(azimuth) > 360 or zenith[0] < 0 or zenith[-1] > 180 or energy[0] <= 0:
        raise InputError(f"{path}: keep PA within one turn, TA within 0 to 180 deg, and EA above 0 keV.")
    if np.all(values == values[0]):
        azimuths, over_azimuth = azimuth[[0, -1]], np.eye(len(azimuth))[:1]
    else:
        azimuths, over_azimuth = _cells(azimuth, _WIDEST_CELL_DEG)
    zeniths, over_zenith = _cells(zenith, _WIDEST_CELL_DEG / 2)
    if len(over_azimuth) * len(over_zenith) > MOST_SKY_CELLS:
        raise InputError(
            f"{path} has over {MOST_SKY_CELLS:,} directions, which is the limit. Give a coarser table."
        )
    grid = np.unique(np.linspace(energy[:-1], energy[1:], _ENERGY_STEPS + 1))
    cells = np.einsum("ai,zj,ijk->azk", over_azimuth, over_zenith, values, optimize=True)
    bands = []
    for (i, around), (j, down) in itertools.product(
        *(enumerate(itertools.pairwise(ends.tolist())) for ends in (azimuths, zeniths))
    ):
        if cells[i, j].any():
            with np.errstate(over="ignore", invalid="ignore"):
                cumulative = running_integral(str(path), np.interp(grid, energy, cells[i, j]), grid)
            bands.append(
                Band(
                    down,
                    Spectrum(str(path), grid, cumulative / cumulative[-1], float(cumulative[-1])),
                    around,
                )
            )
    if not bands:
        raise InputError(f"{path} has no AP line with a flux. Give each as AP I J K VALUE.")
    return _in_range(str(path), bands)


def _cells(points: Array, widest: float) -> tuple[Array, Array]:
    """The edges of cells between the points, and the matrix that interpolates to their middles."""
    steps = (
        np.linspace(low, high, math.ceil((high - low) / widest) + 1)
        for low, high in itertools.pairwise(points)
    )
    edges = np.unique(np.concatenate(list(steps)))
    middles = (edges[1:] + edges[:-1]) / 2
    return edges, np.array([np.interp(middles, points, one) for one in np.eye(len(points))]).T


def _cosima_table(path: Path) -> tuple[list[Array], Array]:
    """The axes, and the values at their points. As in MEGAlib, those that are not listed are 0."""
    axes: dict[str, Array] = {}
    rows: dict[tuple[float, ...], tuple[int, float]] = {}
    has_ended = False
    for number, line in enumerate(read_text(path).split("\n"), 1):
        keyword, *words = line.partition("#")[0].partition("//")[0].split() or [""]
        place, has_ended = f"{path}, line {number}", has_ended or keyword == "EN"
        if keyword == "IP" and words != ["LIN"]:
            raise InputError(f"{place}: MEGAlib knows only IP LIN for such a table. Write that.")
        if keyword in ("", "IP", "EN"):
            continue
        try:
            numbers = np.array(words, float)
        except ValueError:
            numbers = np.array([np.nan])
        if keyword not in (*_AXES, "AP") or not np.isfinite(numbers).all():
            raise InputError(
                f"{place}: cannot read {line.strip()[:60]!r}. Give PA, TA, EA or AP, and numbers."
            )
        if keyword in _AXES and (len(numbers) < 2 or np.any(np.diff(numbers) <= 0) or keyword in axes):
            raise InputError(f"{place}: give {keyword} once, with two or more {_AXES[keyword]} that rise.")
        if keyword in _AXES:
            axes[keyword] = numbers
        elif len(numbers) != 4 or numbers.min() < 0:
            raise InputError(f"{place}: give AP three indices and a flux, none of them negative.")
        elif rows.setdefault(tuple(numbers[:3]), (number, numbers[3]))[1] != numbers[3]:
            raise InputError(f"{place}: this point has another flux further up. Keep one of them.")
    if missing := [keyword for keyword in _AXES if keyword not in axes]:
        raise InputError(f"{path} has no line {missing[0]}. Give it the {_AXES[missing[0]]}.")
    shape = tuple(len(axes[keyword]) for keyword in _AXES)
    if math.prod(shape) > MOST_SKY_VALUES or max(shape) > MOST_SKY_CELLS // 4:
        raise InputError(
            f"{path} has {math.prod(shape):,} points, and the limit is {MOST_SKY_VALUES:,}, or "
            f"{MOST_SKY_CELLS // 4:,} along one axis. Give a coarser table."
        )
    if not has_ended and len(rows) < math.prod(shape):
        raise InputError(
            f"{path} lacks some points and the closing EN, and so seems cut off. Copy it again, or add EN."
        )
    values = np.zeros(shape)
    for index, (number, value) in rows.items():
        if any(one % 1 or one >= size for one, size in zip(index, shape, strict=True)):
            raise InputError(f"{path}, line {number}: an index lies beyond its axis. Count them from 0.")
        values[tuple(map(int, index))] = value
    return [axes[keyword] for keyword in _AXES], values

"""Opening any FITS file, and its tables."""

import mmap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from comptonpol.data.clock import EPOCH_KEYWORDS
from comptonpol.errors import InputError
from comptonpol.io import streams
from comptonpol.io.tables.headings import spelt
from comptonpol.io.tables.stored import StoredTable
from comptonpol.runtime.arrays import Array

if TYPE_CHECKING:
    from astropy.io.fits import BinTableHDU, Column, HDUList, Header

_CARD = 80
_ZERO_KEYWORDS = ("TIMEZERO", "TIMEZERI", "TIMEZERF", "TIMEOFFS")
# A table that has no keyword of a group takes that group from the file's first header.
_INHERITED = (EPOCH_KEYWORDS, _ZERO_KEYWORDS, ("TIMESYS",), ("TIMEUNIT",))


@contextmanager
def opened_fits(path: Path) -> Iterator["HDUList"]:
    """A FITS file's HDUs. Whatever goes wrong with its structure while it is open is an InputError."""
    from astropy.io import fits
    from astropy.utils.exceptions import AstropyUserWarning

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings(
                "error", "File may have been truncated|Error validating", AstropyUserWarning
            )
            with streams.opened(path) as content, fits.open(content) as hdus:
                hdus.readall()
                yield hdus
    except InputError:
        raise
    except (AstropyUserWarning, fits.VerifyError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path} is a damaged or incomplete FITS file ({error}). Make it again.") from None


def release_pages(hdus: "HDUList") -> None:
    """Free what has been read of a mapped file. It would count as our memory until the file is closed."""
    mapping = getattr(hdus.fileinfo(0)["file"], "_mmap", None)
    if mapping is not None and hasattr(mmap, "MADV_DONTNEED"):
        mapping.madvise(mmap.MADV_DONTNEED)


def keywords(header: "Header") -> dict[str, Any]:
    """A header's values, with whole strings: astropy ends one at an apostrophe before a slash."""
    from astropy.io.fits import VerifyError

    values = {}
    for card in reversed(header.cards):
        try:
            value = card.value
        except VerifyError:
            continue
        if isinstance(value, str) and value.endswith("'") and (image := card.image).rstrip().endswith("'"):
            lines = (image[first : first + _CARD].rstrip() for first in range(0, len(image), _CARD))
            value = "".join(line.partition("'")[2][:-1].removesuffix("&") for line in lines).replace(
                "''", "'"
            )
        values[card.keyword] = value
    return values


def in_fits(origin: str, hdus: "HDUList") -> list[StoredTable]:
    """The tables among the HDUs. One with no name of its own goes by its number."""
    names, first = [hdu.name for hdu in hdus], keywords(hdus[0].header)
    return [
        StoredTable.of(
            origin,
            hdu.name if hdu.name and names.count(hdu.name) == 1 else f"{hdu.name}{number}",
            # If `hdu.columns` were used, astropy would copy the whole table when the file is closed.
            {column.name: _values(hdu, column) for column in hdu.data.columns},
            {column.name: column.unit for column in hdu.data.columns},
            meta=_with_inherited(origin, keywords(hdu.header), first),
        )
        for number, hdu in enumerate(hdus)
        if hasattr(type(hdu), "columns") and hdu.data is not None
    ]


def header_in_fits(origin: str, hdus: "HDUList", name: str) -> StoredTable:
    """One table's keywords, with none of its columns."""
    meta = _with_inherited(origin, keywords(hdus[name].header), keywords(hdus[0].header))
    return StoredTable.of(origin, name, {}, {}, meta=meta)


def _with_inherited(origin: str, own: dict[str, Any], first: dict[str, Any]) -> dict[str, Any]:
    taken = {
        key: first[key] for keys in _INHERITED if own.keys().isdisjoint(keys) for key in keys if key in first
    }
    units = {spelt(str(header.get("TIMEUNIT", "s"))) for header in (first, taken | own)}
    if len(units) > 1 and any(taken.get(key) for key in _ZERO_KEYWORDS):
        raise InputError(
            f"{origin} has TIMEZERO in its first header, and another TIMEUNIT in a table. State TIMEZERO in "
            "that table too."
        )
    return taken | own


def _values(hdu: "BinTableHDU", column: "Column") -> Array:
    """A column's values. FITS marks an empty cell with a value of the writer's choice, before scaling."""
    values, null = hdu.data[column.name], column.null
    if hdu.header["XTENSION"] == "TABLE":
        text = np.char.strip(hdu.data.view(np.ndarray)[column.name].astype(str))
        return np.ma.array(values, mask=(text == "") | (text == str(null or "").strip()))
    if not isinstance(null, int) or values.dtype.kind not in "iuf":
        return values
    is_null = values == null * (column.bscale or 1) + (column.bzero or 0)
    # For unsigned integers some writers give the value after the shift.
    if values.dtype.kind == "u" and column.bzero and null >= column.bzero:
        is_null = values == null
    return np.ma.array(values, mask=is_null)

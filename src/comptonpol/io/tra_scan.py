"""The compiled scanner of MEGAlib's .tra text."""

import numpy as np

from comptonpol.arrays import Array, compiled
from comptonpol.io.scanning import LOWER_CASE_BIT, NEWLINE, SPACE, byte_at, line_end, read_fields, skip_blanks


def _key(letters: str) -> int:
    first, second = letters.lower().encode()
    return first << 8 | second


_SE, _EN, _IN, _NF, _ET, _TI, _GX, _GZ, _BD, _SQ, _CE, _CD, _CH, _CO = map(
    _key, ["SE", "EN", "IN", "NF", "ET", "TI", "GX", "GZ", "BD", "SQ", "CE", "CD", "CH", "CO"]
)
_OTHER_TYPES = {
    "PH": "single-site event",
    "PA": "pair event",
    "MU": "charged-particle track",
    "UN": "unidentified event",
}
_OTHER_KEYS = np.array([_key(letters) for letters in _OTHER_TYPES])
SKIP_REASONS = (
    *_OTHER_TYPES.values(),
    "other event type",
    "flagged bad",
    "incomplete record",
    "malformed record",
)
_OTHER, _FLAGGED, _INCOMPLETE, _MALFORMED = range(len(_OTHER_TYPES), len(SKIP_REASONS))

# The columns of an event's row. SITES counts its rows among the sites, whose columns are x, y, z, energy.
TIME, LATER_ENERGY, FIRST_ENERGY, HIT_COUNT, SITES, FIRST, SECOND, X_AXIS, Z_AXIS, COLUMNS = (
    0,
    1,
    2,
    3,
    4,
    5,
    8,
    11,
    13,
    15,
)
# Why a scan stopped.
NEEDS_TEXT, INCLUDE, NEXT_FILE, END_MARK = range(4)
# No usable event, and no CH line, is shorter than this: it bounds the rows that a text can fill.
LEAST_EVENT_BYTES, LEAST_SITE_BYTES = 50, 12


@compiled(inline=True)
def _two_letter_word(text: Array, position: int, end: int) -> int:
    """The word at `position` as a key, in either case; 0 unless it has two characters."""
    if position + 2 > end or (position + 2 < end and byte_at(text, position + 2) > SPACE):
        return 0
    if byte_at(text, position) <= SPACE or byte_at(text, position + 1) <= SPACE:
        return 0
    return (byte_at(text, position) | LOWER_CASE_BIT) << 8 | byte_at(text, position + 1) | LOWER_CASE_BIT


@compiled()
def _skip_reason(kind: int, flagged: bool, malformed: bool, complete: bool) -> int:
    """An index into SKIP_REASONS, or -1 for a usable event."""
    if kind == _CO:
        return _FLAGGED if flagged else _MALFORMED if malformed else -1 if complete else _INCOMPLETE
    for reason in range(len(_OTHER_KEYS)):
        if kind == _OTHER_KEYS[reason]:
            return reason
    return _OTHER if kind else _INCOMPLETE


@compiled()
def scan(
    text: Array, position: int, end: int, is_last: bool, rows: Array, sites: Array, skipped: Array
) -> tuple[int, int, int, int, int]:
    """Read the records in text[position:end], which holds whole lines, up to a line IN, NF or EN.

    Returns the reason for stopping, where to go on, the rows and the sites filled, and where the first
    malformed line starts (or -1). A record that may continue past `end` is left for the next call.
    """
    values = np.empty(19)
    row = np.empty(COLUMNS)
    filled = site = first_site = kind = 0
    record = first_fault = fault = -1
    flagged = has_energies = has_positions = False
    while True:
        line = position
        position = skip_blanks(text, position, end)
        key = _two_letter_word(text, position, end)
        at_end = position == end
        if at_end and not is_last:
            return NEEDS_TEXT, record if record >= 0 else end, filled, first_site, first_fault
        if key:
            position += 2

        # Where an SE line is lost, the type that follows it opens the record, which counts as malformed.
        lacks_separator = key == _ET and (kind != 0 or record < 0)
        if at_end or lacks_separator or key == _SE or key == _EN or key == _IN or key == _NF:
            if record >= 0:
                reason = _skip_reason(kind, flagged, fault >= 0, has_energies and has_positions)
                if reason < 0 and filled < len(rows):
                    row[SITES] = site - first_site
                    for column in range(COLUMNS):
                        rows[filled, column] = row[column]
                    filled, first_site = filled + 1, site
                else:
                    skipped[reason] += 1
                    if reason == _MALFORMED and first_fault < 0:
                        first_fault = fault
            if key != _SE and not lacks_separator:
                stop = (
                    NEEDS_TEXT if at_end else INCLUDE if key == _IN else NEXT_FILE if key == _NF else END_MARK
                )
                return stop, position, filled, first_site, first_fault
            record, site, kind, fault = line, first_site, 0, line if lacks_separator else -1
            flagged = has_energies = has_positions = False
            row[:] = np.nan
        if key == _ET:
            kind = _two_letter_word(text, skip_blanks(text, position, end), end)
        elif kind != _CO and kind != 0:
            pass
        elif record >= 0 and key == _BD:
            flagged = True
        elif record >= 0 and (
            key == _CH or key == _CE or key == _CD or key == _TI or key == _SQ or key == _GX or key == _GZ
        ):
            needed = (
                5
                if key == _CH
                else 4
                if key == _CE
                else 18
                if key == _CD
                else 2
                if key == _GX or key == _GZ
                else 1
            )
            found, position = read_fields(text, position, end, values, needed + (key != _CH))
            if found != needed:
                is_cut_short = is_last and line_end(text, position, end) == end
                fault = line if fault < 0 and key != _CH and not is_cut_short else fault
            elif key == _CH:
                if site < len(sites):
                    for column in range(4):
                        sites[site, column] = values[1 + column]
                    site += 1
            elif key == _CE:
                row[LATER_ENERGY], row[FIRST_ENERGY], has_energies = values[0], values[2], True
            elif key == _CD:
                for axis in range(3):
                    row[FIRST + axis], row[SECOND + axis] = values[axis], values[6 + axis]
                has_positions = True
            elif needed == 1:
                row[TIME if key == _TI else HIT_COUNT] = values[0]
            else:
                column = X_AXIS if key == _GX else Z_AXIS
                row[column], row[column + 1] = values[0], values[1]
        position = min(line_end(text, position, end) + 1, end)


@compiled()
def count_lines(text: Array, end: int) -> int:
    lines = 0
    for position in range(end):
        lines += byte_at(text, position) == NEWLINE
    return lines

"""The compiled scanner of MEGAlib's .tra, .sim and .evta text."""

import numpy as np

from comptonpol.io.scanning import (
    LOWER_CASE_BIT,
    NEWLINE,
    SPACE,
    byte_at,
    line_end,
    read_fields,
    skip_blanks,
)
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import compiled, subroutine


def _key(letters: str) -> int:
    first, second = letters.lower().encode()
    return first << 8 | second


_SE, _EN, _IN, _NF, _ET, _BD, _CO, _VT = map(_key, ["SE", "EN", "IN", "NF", "ET", "BD", "CO", "VT"])
_TI, _SQ, _CE, _CD, _CH, _HT, _GR = map(_key, ["TI", "SQ", "CE", "CD", "CH", "HT", "GR"])
_GX, _GZ, _RX, _RZ, _IA, _OI = map(_key, ["GX", "GZ", "RX", "RZ", "IA", "OI"])
_MT, _SF, _XO, _YO, _OF = map(_key, ["MT", "SF", "XO", "YO", "OF"])
_INIT = np.frombuffer(b"init", np.uint8)
_S, _I, _M = b"sim"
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
TIME, LATER_ENERGY, FIRST_ENERGY, HIT_COUNT, SITES, FIRST, SECOND = 0, 1, 2, 3, 4, 5, 8
X_AXIS, Z_AXIS, X_VECTOR, Z_VECTOR, TRUE_ENERGY, COLUMNS = 11, 13, 15, 18, 21, 22
# What the records hold. Guard rings are wanted only where detector effects will veto with them.
EVENTS, HITS, HITS_AND_GUARD_RINGS = range(3)
# Why a scan stopped.
NEEDS_TEXT, INCLUDE, NEXT_FILE, END_MARK, FULL = range(5)
# No line of a site is shorter than this, which bounds the rows that a text can fill.
LEAST_SITE_BYTES = 10


@subroutine(inline=True)
def _two_letters(text: Array, position: int) -> int:
    return (byte_at(text, position) | LOWER_CASE_BIT) << 8 | byte_at(text, position + 1) | LOWER_CASE_BIT


@subroutine(inline=True)
def _two_letter_word(text: Array, position: int, end: int) -> int:
    """The word at `position` as a key, in either case; 0 unless it has two characters."""
    if position + 2 > end or (position + 2 < end and byte_at(text, position + 2) > SPACE):
        return 0
    if byte_at(text, position) <= SPACE or byte_at(text, position + 1) <= SPACE:
        return 0
    return _two_letters(text, position)


@subroutine()
def _has_bad_flag(text: Array, position: int, end: int) -> bool:
    """Whether the rest of a hit's line says that only an x or a y strip fired, or the energy overflowed."""
    for place in range(position, line_end(text, position, end) - 1):
        letters = _two_letters(text, place)
        if letters == _XO or letters == _YO or letters == _OF:
            return True
    return False


@subroutine()
def _skip_reason(kind: int, flagged: bool, malformed: bool, complete: bool) -> int:
    """An index into SKIP_REASONS, or -1 for a usable event."""
    if kind == _CO:
        return _FLAGGED if flagged else _MALFORMED if malformed else -1 if complete else _INCOMPLETE
    for reason in range(len(_OTHER_KEYS)):
        if kind == _OTHER_KEYS[reason]:
            return reason
    return _OTHER if kind else _INCOMPLETE


@subroutine(inline=True)
def _is_simulated_hit(text: Array, position: int, end: int) -> bool:
    """Whether "sim" follows the two letters at `position`."""
    if position + 5 > end:
        return False
    s, i, m = byte_at(text, position + 2), byte_at(text, position + 3), byte_at(text, position + 4)
    return s | LOWER_CASE_BIT == _S and i | LOWER_CASE_BIT == _I and m | LOWER_CASE_BIT == _M


@subroutine(inline=True)
def _numbers_of(key: int, content: int) -> int:
    """How many numbers are read from a line, or 0 if it is not used."""
    if key == _TI:
        return 1
    if key == _GX or key == _GZ:
        return 2
    if key == _RX or key == _RZ:
        return 3
    if content == EVENTS:
        return 5 if key == _CH else 4 if key == _CE else 18 if key == _CD else 1 if key == _SQ else 0
    return 5 if key == _HT else 4 if key == _GR and content == HITS_AND_GUARD_RINGS else 0


@subroutine()
def _primary_energy(text: Array, position: int, end: int, key: int, values: Array) -> float:
    """The photon's true energy: number 10 of a line OI, or 23 of IA INIT. It is 0 for any other line."""
    if key == _IA:
        position = skip_blanks(text, position, end)
        for letter in _INIT:
            if position == end or byte_at(text, position) | LOWER_CASE_BIT != letter:
                return 0.0
            position += 1
    # Newer versions of MEGAlib add fields after it.
    wanted = 23 if key == _IA else 10
    found, _ = read_fields(text, position, end, values, wanted)
    return values[wanted - 1] if found == wanted else 0.0


@compiled()
def scan(
    text: Array,
    position: int,
    end: int,
    is_last: bool,
    content: int,
    rows: Array,
    sites: Array,
    skipped: Array,
) -> tuple[int, int, int, int, int]:
    """Read the records in text[position:end], which holds whole lines, up to a line IN, NF or EN.

    Returns the reason for stopping, where to go on, the rows and the sites filled, and where the first
    malformed line starts (or -1). A record that may continue past `end` is left for the next call.
    """
    values = np.empty(24)
    row = np.empty(COLUMNS)
    filled = site = first_site = kind = 0
    record = first_fault = fault = -1
    flagged = has_energies = has_positions = False
    while True:
        line = position
        position = skip_blanks(text, position, end)
        # MEGAlib puts no line break after the SF that closes a part of a multiple event.
        while kind == _MT and position + 2 < end and _two_letters(text, position) == _SF:
            position += 2
        at_end = position == end
        if at_end and not is_last:
            return NEEDS_TEXT, record if record >= 0 else end, filled, first_site, first_fault
        is_simulated = content != EVENTS and _is_simulated_hit(text, position, end)
        key_end = position + 2 if is_simulated else end
        key = _two_letter_word(text, position, key_end)
        if key:
            position += 5 if is_simulated else 2

        # Where an SE line is lost, the type that follows it opens the record, which counts as malformed.
        lacks_separator = key == _ET and content == EVENTS and (kind != 0 or record < 0) and kind != _MT
        if at_end or lacks_separator or key == _SE or key == _EN or key == _IN or key == _NF:
            if record >= 0:
                if filled == len(rows):
                    return FULL, record, filled, first_site, first_fault
                reason = _skip_reason(kind, flagged, fault >= 0, has_energies and has_positions)
                if reason < 0:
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
            record, site, fault = line, first_site, line if lacks_separator else -1
            has_energies = has_positions = content != EVENTS
            kind, flagged = 0 if content == EVENTS else _CO, False
            row[:] = np.nan

        needed = _numbers_of(key, content)
        if record < 0 or (kind != _CO and kind != 0):
            pass
        elif key == _ET and content == EVENTS:
            kind = _two_letter_word(text, skip_blanks(text, position, end), end)
        elif key == _BD or key == _VT:
            flagged = True
        elif key == _IA or key == _OI:
            energy = _primary_energy(text, position, end, key, values)
            if energy > 0:
                # With several primaries no one energy is the event's.
                row[TRUE_ENERGY] = energy if np.isnan(row[TRUE_ENERGY]) or key == _OI else -1.0
        elif needed > 0:
            is_site = key == _CH or key == _HT or key == _GR
            if key == _GR and is_simulated:
                needed += 1
            found, position = read_fields(text, position, end, values, needed + (not is_site))
            flagged |= key == _HT and not is_simulated and _has_bad_flag(text, position, end)
            is_cut_short = is_last and line_end(text, position, end) == end
            if content != EVENTS and is_cut_short:
                # Unlike a .tra record, this one has no line that shows it to be whole.
                has_positions = False
            elif found != needed:
                fault = line if fault < 0 and key != _CH and not is_cut_short else fault
            elif is_site:
                if site < len(sites):
                    for column in range(4):
                        sites[site, column] = values[needed - 4 + column]
                    site += 1
            elif key == _CE:
                row[LATER_ENERGY], row[FIRST_ENERGY], has_energies = values[0], values[2], True
            elif key == _CD:
                for axis in range(3):
                    row[FIRST + axis], row[SECOND + axis] = values[axis], values[6 + axis]
                has_positions = True
            else:
                column = TIME if key == _TI else HIT_COUNT if key == _SQ else X_AXIS if key == _GX else Z_AXIS
                column = X_VECTOR if key == _RX else Z_VECTOR if key == _RZ else column
                for number in range(needed):
                    row[column + number] = values[number]
        position = min(line_end(text, position, end) + 1, end)


@compiled()
def count_lines(text: Array, end: int) -> int:
    lines = 0
    for position in range(end):
        lines += byte_at(text, position) == NEWLINE
    return lines

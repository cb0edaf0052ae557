"""Compiled pieces for reading text from a byte array. None reads at or past the `end` it is given."""

import numpy as np

from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import subroutine

NEWLINE, RETURN, SPACE, TAB = b"\n\r \t"
_SEMICOLON, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _LOWER_E, _LOWER_I, _LOWER_N = b";+-.09ein"
LOWER_CASE_BIT = 0x20
_POWERS_OF_TEN = 10.0 ** np.arange(23)
_MOST_DIGITS = 10**17


@subroutine(inline=True)
def byte_at(text: Array, position: int) -> int:
    # An unsigned index spares the check for a negative one.
    return np.int64(text[np.uint64(position)])  # type: ignore[return-value]


@subroutine(inline=True)
def skip_blanks(text: Array, position: int, end: int) -> int:
    while position < end and (byte_at(text, position) == SPACE or byte_at(text, position) == TAB):
        position += 1
    return position


@subroutine(inline=True)
def line_end(text: Array, position: int, end: int) -> int:
    while position < end and byte_at(text, position) != NEWLINE and byte_at(text, position) != RETURN:
        position += 1
    return position


@subroutine(inline=True)
def read_number(text: Array, position: int, end: int) -> tuple[float, int]:
    """The number that starts at `position` and the place after it, which is `position` if there is none.

    A word that begins like "nan" or "inf" gives NaN.
    """
    start = position
    sign = 1.0
    if position < end and (byte_at(text, position) == _MINUS or byte_at(text, position) == _PLUS):
        sign = -1.0 if byte_at(text, position) == _MINUS else 1.0
        position += 1
    mantissa = exponent = digits = 0
    past_point = False
    while position < end:
        byte = byte_at(text, position)
        if _ZERO <= byte <= _NINE:
            digits += 1
            if mantissa < _MOST_DIGITS:
                mantissa = mantissa * 10 + (byte - _ZERO)
                exponent -= past_point
            else:
                exponent += not past_point
        elif byte == _POINT and not past_point:
            past_point = True
        else:
            break
        position += 1
    if digits == 0:
        letter = byte_at(text, position) | LOWER_CASE_BIT if position < end else 0
        if past_point or (letter != _LOWER_N and letter != _LOWER_I):
            return np.nan, start
        while position < end and byte_at(text, position) > _SEMICOLON:
            position += 1
        return np.nan, position
    if position < end and byte_at(text, position) | LOWER_CASE_BIT == _LOWER_E:
        position += 1
        direction = 1
        if position < end and (byte_at(text, position) == _MINUS or byte_at(text, position) == _PLUS):
            direction = -1 if byte_at(text, position) == _MINUS else 1
            position += 1
        first_digit, power = position, 0
        while position < end and _ZERO <= byte_at(text, position) <= _NINE:
            power = min(power * 10 + byte_at(text, position) - _ZERO, 9999)
            position += 1
        if position == first_digit:
            return np.nan, start
        exponent += direction * power
    if -len(_POWERS_OF_TEN) < exponent <= 0:
        return sign * mantissa / _POWERS_OF_TEN[-exponent], position
    return (sign * mantissa * 10.0 ** float(exponent) if mantissa else 0.0), position


@subroutine(inline=True)
def read_fields(text: Array, position: int, end: int, values: Array, wanted: int) -> tuple[int, int]:
    """Read a line's numbers, parted by blanks or a semicolon, into `values`, up to `wanted` of them.

    Returns how many there were, or -1 if something else stood among them, and the place reached.
    """
    found = 0
    while found < wanted:
        position = skip_blanks(text, position, end)
        if position == end or byte_at(text, position) == NEWLINE or byte_at(text, position) == RETURN:
            break
        value, after = read_number(text, position, end)
        if after == position or (
            after < end and byte_at(text, after) > SPACE and byte_at(text, after) != _SEMICOLON
        ):
            return -1, position
        values[found] = value
        found, position = found + 1, skip_blanks(text, after, end)
        if position < end and byte_at(text, position) == _SEMICOLON:
            position += 1
    return found, position

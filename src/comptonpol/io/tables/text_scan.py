"""The compiled scanner of delimited text."""

from comptonpol.io.scanning import LOWER_CASE_BIT, SPACE, TAB, byte_at, line_end, read_number
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import compiled, subroutine

_QUOTE, _HASH, _LOWER_N, _DASH = b'"#n-'


@subroutine(inline=True)
def _field_end(text: Array, position: int, end: int, delimiter: int) -> int:
    is_quoted = False
    while position < end:
        byte = byte_at(text, position)
        if not is_quoted and (byte == delimiter or (delimiter == SPACE and byte == TAB)):
            break
        is_quoted ^= byte == _QUOTE
        position += 1
    return position


@subroutine(inline=True)
def _is_padding(byte: int) -> bool:
    return byte <= SPACE or byte == _QUOTE


@compiled(allocates=False)
def scan_rows(text: Array, end: int, delimiter: int, target: Array, rows: Array) -> tuple[int, int]:
    """Fill `rows` from whole lines: field i goes to the column target[i], or nowhere if that is negative.

    Returns the rows filled, and where the first line that cannot be read starts (or -1). Empty cells,
    NA, null, nan, -- and the like become NaN. Blank lines and `#` comments are passed over.
    """
    position = filled = 0
    while position < end and filled < len(rows):
        line, stop = position, line_end(text, position, end)
        while position < stop and (
            _is_padding(byte_at(text, position)) or byte_at(text, position) == delimiter
        ):
            position += 1
        first = line
        while first < stop and byte_at(text, first) == SPACE:
            first += 1
        if position < stop and byte_at(text, first) != _HASH:
            position, field = line, 0
            while position <= stop:
                while delimiter == SPACE and position < stop and byte_at(text, position) <= SPACE:
                    position += 1
                if delimiter == SPACE and position == stop:
                    break
                start = position
                last = position = _field_end(text, position, stop, delimiter)
                while start < last and _is_padding(byte_at(text, start)):
                    start += 1
                while start < last and _is_padding(byte_at(text, last - 1)):
                    last -= 1
                if field >= len(target):
                    if start < last:
                        return filled, line
                elif target[field] >= 0:
                    value, after = read_number(text, start, last)
                    is_missing = last - start <= 4 and (
                        start == last or byte_at(text, start) | LOWER_CASE_BIT == _LOWER_N
                    )
                    if 0 < last - start <= 2:
                        is_missing |= byte_at(text, start) == _DASH and byte_at(text, last - 1) == _DASH
                    if after != last and not is_missing:
                        return filled, line
                    rows[filled, target[field]] = value
                position, field = position + 1, field + 1
            if field < len(target):
                return filled, line
            filled += 1
        position = stop + 1
    return filled, -1

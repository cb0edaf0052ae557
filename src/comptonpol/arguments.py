"""Astropy quantities at the edges, plain numbers inside."""

from typing import Any

from comptonpol.errors import InputError


def plain(value: Any, unit: str) -> float:
    """A quantity's value in `unit`. A bare number is taken to be in it already."""
    try:
        return float(value.to_value(unit) if hasattr(value, "to_value") else value)
    except (TypeError, ValueError):
        raise InputError(f"{value!r} cannot be read as one number in {unit}.") from None

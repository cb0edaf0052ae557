"""The symbols of print, for text that is kept in ASCII for terminals and logs."""

import re
from collections.abc import Callable, Iterable

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# Each pattern takes whole words, so that a flag or a spectrum's text is left as it is.
_START, _END = r"(?<![^\s(])", r"(?=[,;:.)]*(?:\s|$))"


def _power(match: re.Match[str]) -> str:
    factor = "" if match[1] == "1" else f"{match[1]} \N{MULTIPLICATION SIGN} "
    return f"{factor}10{str(int(match[2])).translate(_RAISED)}"


_SPELLINGS: dict[str, str | Callable[[re.Match[str]], str]] = {
    r" \+- ": " ± ",
    rf"{_START}Pi_100{_END}": "Π₁₀₀",
    rf"{_START}mu_100{_END}": "μ₁₀₀",
    rf"{_START}chi2{_END}": "χ²",
    rf"{_START}((?:photons|erg)/)?cm2{_END}": "\\1cm²",
    rf"{_START}theta(?= \d| is )": "θ",
    rf"{_START}([\d.]+)-(?=[\d.]+ (?:keV|deg){_END})": "\\1\N{EN DASH}",
    rf"(?<=\d) deg{_END}": "°",
    rf"(?<=\d) sigma{_END}": " \N{GREEK SMALL LETTER SIGMA}",
    rf"{_START}-(?=\d[\d,.]*°?{_END})": "\N{MINUS SIGN}",
    rf"{_START}(\d(?:\.\d+)?)e([-+]\d+){_END}": _power,
}


def with_symbols(text: str, names: Iterable[str] = ()) -> str:
    """The text with the symbols of print. The `names`, which are those of files, stay as they are."""
    kept = sorted({name for name in names if _respelt(name) != name}, key=len, reverse=True)
    parts = re.split(f"({'|'.join(map(re.escape, kept))})", text) if kept else [text]
    return "".join(part if part in kept else _respelt(part) for part in parts)


def _respelt(text: str) -> str:
    for pattern, symbol in _SPELLINGS.items():
        text = re.sub(pattern, symbol, text)
    return text

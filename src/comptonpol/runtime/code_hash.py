"""Hashes of the package's own code, so that nothing made by other code is taken for its."""

import hashlib
import re
from functools import cache
from importlib.metadata import version
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from comptonpol([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def _hash(paths: list[Path]) -> str:
    return hashlib.sha256(b"".join(map(_content, sorted(paths)))).hexdigest()


@cache
def _content(path: Path) -> bytes:
    return path.read_bytes()


@cache
def package_hash() -> str:
    """A hash of all code and tables, and the versions of the libraries for random numbers and atomic data."""
    files = [path for ending in ("py", "csv", "toml") for path in _PACKAGE.rglob(f"*.{ending}")]
    return f"{_hash(files)} numpy {version('numpy')} xraylib {version('xraylib')}"


@cache
def module_hash(path: Path) -> str:
    """A hash of a module, and of all in the package that it imports, however indirectly."""
    found, unread = {path}, [path]
    while unread:
        new = _imports(unread.pop()) - found
        found |= new
        unread += new
    return _hash(list(found))


@cache
def _imports(path: Path) -> set[Path]:
    candidates = set()
    for module, names in _IMPORT.findall(_content(path).decode()):
        stem = _PACKAGE.joinpath(*module.split("."))
        candidates |= {stem.with_suffix(".py"), *(stem / f"{name}.py" for name in re.findall(r"\w+", names))}
    return {candidate for candidate in candidates if candidate.is_file()}

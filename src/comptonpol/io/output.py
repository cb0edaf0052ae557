"""Writing so that a failure leaves nothing half-made and a success loses nothing earlier."""

import itertools
import logging
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from isal import igzip

from comptonpol.errors import InputError

_log = logging.getLogger(__name__)


@contextmanager
def _staging(folder: Path, target: Path) -> Iterator[Path]:
    """A scratch folder on the target's file system, so that renaming out of it is atomic."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as scratch:
            yield Path(scratch)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}. Choose another place.") from None


def _first_free(pattern: str, folder: Path) -> Path:
    candidates = (folder / pattern.replace("\0", str(number)) for number in itertools.count(1))
    return next(path for path in candidates if not os.path.lexists(path))


@contextmanager
def new_file(path: Path) -> Iterator[IO[bytes]]:
    """Compressed if the name ends in .gz. A file that is there already is kept as NAME.~N~."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    with _staging(path.parent, path) as scratch:
        plain = staged = scratch / "plain"
        with plain.open("wb") as file:
            yield file
        if path.suffix.lower() == ".gz":
            staged = scratch / "packed"
            with (
                plain.open("rb") as file,
                staged.open("wb") as packed,
                igzip.IGzipFile("", "wb", 2, packed, 0) as sink,
            ):
                shutil.copyfileobj(file, sink)
        if path.exists():
            kept = path.rename(_first_free(f"{path.name}.~\0~", path.parent))
            _log.info("The earlier %s is kept as %s.", path, kept.name)
        staged.replace(path)


@contextmanager
def new_outputs(folder: Path, earlier_patterns: tuple[str, ...]) -> Iterator[Path]:
    """A place to write a set of files, which move to `folder` once all are made.

    Files of an earlier run, known by `earlier_patterns`, move to a subfolder: none may pass for this run's.
    """
    with _staging(folder, folder) as scratch:
        yield scratch
        made = sorted(scratch.iterdir())
        earlier = {path for pattern in earlier_patterns for path in folder.glob(pattern)}
        earlier |= {folder / path.name for path in made if (folder / path.name).exists()}
        if earlier:
            kept = _first_free("earlier-\0", folder)
            kept.mkdir()
            for path in earlier:
                path.rename(kept / path.name)
            _log.info("The earlier outputs are kept in %s.", kept)
        for path in made:
            path.rename(folder / path.name)


def check_writable(folder: Path) -> None:
    """Fail before the work, not after it."""
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"Cannot write to {folder}: {existing} is no writable folder. Choose another place.")

"""Writing outputs. A failure leaves nothing half-made, and a success loses nothing that was there."""

import itertools
import logging
import os
import shutil
import uuid
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from isal import igzip

from comptonpol.errors import InputError
from comptonpol.runtime.termination import on_termination

_log = logging.getLogger(__name__)


@contextmanager
def new_file(path: Path, inputs: Iterable[Path] = ()) -> Iterator[IO[bytes]]:
    """A file to write, which appears at `path` once it is whole. It is compressed if the name ends in .gz.

    A file that is there already is kept as NAME.~N~, unless it is one of the `inputs`: that is refused.
    A symbolic link stays, and the file to which it points is written.
    """
    check_file(path, inputs)
    target = _real(path)
    with _staging(target.parent, path) as scratch:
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
        kept = _first_free(f"{target.name}.~\0~", target.parent) if target.exists() else None
        _move_all([(target, kept), (staged, target)] if kept else [(staged, target)])
        if kept:
            _log.info("The earlier %s is kept as %s.", path, kept if path.is_symlink() else kept.name)


@contextmanager
def new_outputs(
    folder: Path, earlier_run: Callable[[Path], Collection[str]], inputs: Iterable[Path] = ()
) -> Iterator[Path]:
    """A scratch folder for a run's files, which move to `folder` once all are made.

    `earlier_run` gives the names of the files in a folder that an earlier run wrote. Those move to a
    subfolder, so that none passes for this run's. No other file is touched.
    """
    check_folder(folder)
    with _staging(target := _real(folder), folder) as scratch:
        yield scratch
        made, earlier = sorted(path.name for path in scratch.iterdir()), earlier_run(target)
        check_displaced(folder, made, earlier, inputs)
        kept = _first_free("earlier-\0", target)
        _move_all(
            [(target / name, kept / name) for name in earlier]
            + [(scratch / name, target / name) for name in made]
        )
        if earlier:
            _log.info("The earlier outputs are kept in %s.", folder / kept.name)


def check_file(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse a file that cannot or must not be written. Call it before long work, to fail early."""
    target = _real(path)
    if target.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    # A link to a pipe that has no name, such as /dev/stdout, exists though its target does not.
    if any(one.exists() and not one.is_file() for one in (path, target)):
        raise InputError(f"{path} is a pipe or a device. Give the name of an ordinary file.")
    if _is_among(target, inputs):
        raise InputError(f"{path} is an input itself. Give the output another name.")
    _require_writable(target.parent, path)


def check_folder(folder: Path) -> None:
    """Refuse a folder in which no files can be made. Call it before long work, to fail early."""
    _require_writable(_real(folder), folder)


def check_displaced(
    folder: Path, needed: Iterable[str], earlier: Collection[str], inputs: Iterable[Path] = ()
) -> None:
    """Refuse a run that needs the name of a user's file, or that would move one of its own inputs aside."""
    target, inputs = _real(folder), list(inputs)
    if taken := [name for name in needed if name not in earlier and os.path.lexists(target / name)]:
        raise InputError(
            f"{folder} already holds {', '.join(taken)}, which this run would replace and which is not known "
            "as an earlier run's. Move that away, or choose another folder."
        )
    if read := next((folder / name for name in earlier if _is_among(target / name, inputs)), None):
        raise InputError(f"{read} is an input itself, and would be moved aside. Choose another folder.")


def _is_among(path: Path, others: Iterable[Path]) -> bool:
    """Whether it is one of those files, under any name or link."""
    for other in others:
        with suppress(OSError, ValueError):
            if path.samefile(other):
                return True
    return False


def _real(path: Path) -> Path:
    """The absolute path, with its symbolic links followed. It need not exist."""
    with _writing(path):
        # This fails on a loop of links, or on a name that is too long.
        with suppress(FileNotFoundError, NotADirectoryError):
            path.stat()
        return path.resolve()


def _nearest_existing(folder: Path) -> Path:
    return next(path for path in (folder, *folder.parents) if path.exists())


def _require_writable(folder: Path, output: Path) -> None:
    existing = _nearest_existing(folder)
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"Cannot write {output}: {existing} is no writable folder. Choose another place.")


@contextmanager
def _writing(output: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {output}: {error.strerror or error}. Choose another place.") from None


@contextmanager
def _staging(folder: Path, output: Path) -> Iterator[Path]:
    """A scratch folder on the file system of `folder`, so that renaming out of it is atomic."""
    scratch = _nearest_existing(folder) / f".partial-{uuid.uuid4().hex}"

    def remove() -> None:
        shutil.rmtree(scratch, ignore_errors=True)

    with _writing(output), on_termination(remove):
        try:
            scratch.mkdir()
            yield scratch
        finally:
            remove()


def _first_free(pattern: str, folder: Path) -> Path:
    candidates = (folder / pattern.replace("\0", str(number)) for number in itertools.count(1))
    return next(path for path in candidates if not os.path.lexists(path))


def _move_all(moves: Sequence[tuple[Path, Path]]) -> None:
    """Rename each file from its first path to its second. If that fails midway, move them all back."""
    folders = {folder for _, new in moves for folder in new.parents if not folder.exists()}

    def move_back() -> None:
        for old, new in moves[::-1]:
            if os.path.lexists(new) and not os.path.lexists(old):
                new.rename(old)
        for folder in sorted(folders, reverse=True):
            with suppress(OSError):
                folder.rmdir()

    with on_termination(move_back):
        try:
            for old, new in moves:
                new.parent.mkdir(parents=True, exist_ok=True)
                old.rename(new)
        except BaseException:
            move_back()
            raise

"""The bytes of an input file, whatever its compression or text encoding."""

import codecs
import itertools
import re
import tomllib
import zlib
from collections.abc import Collection, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from contextvars import ContextVar
from io import BytesIO
from pathlib import Path
from typing import IO, Any, cast

from isal import igzip, isal_zlib

from comptonpol.data.origins import InputFile
from comptonpol.errors import InputError
from comptonpol.limits import (
    MOST_INFLATION,
    MOST_LINE_BYTES,
    MOST_REPEATED_BYTES,
    MOST_TEXT_BYTES,
    require_room,
)
from comptonpol.runtime import progress

CHUNK_BYTES = 1 << 22
_PROBE_BYTES = 1 << 16
_GZIP_MAGIC = b"\x1f\x8b"
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_opened_paths: ContextVar[dict[InputFile, None] | None] = ContextVar("opened paths", default=None)


@contextmanager
def recorded() -> Iterator[Collection[InputFile]]:
    """Gathers every file that is read, included ones too, for the provenance. An outer call sees none."""
    log: dict[InputFile, None] = {}
    token = _opened_paths.set(log)
    try:
        yield log
    finally:
        _opened_paths.reset(token)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the name and the folder.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Name a file in it.") from None
    except EOFError:
        raise InputError(f"{path}: the gzip stream is cut short. Copy or make the file again.") from None
    except (igzip.BadGzipFile, isal_zlib.error, zlib.error) as error:
        raise InputError(
            f"{path}: the gzip stream is damaged ({error}). Copy or make the file again."
        ) from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from None


@contextmanager
def _opened(path: Path) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    """The content, and the file beneath it."""
    with _reading(path), path.open("rb") as file:
        if not file.seekable():
            raise InputError(f"{path} is a pipe or a device. Save its content to a file first.")
        if (log := _opened_paths.get()) is not None:
            log[InputFile.at(path)] = None
        if file.peek(2)[:2] == _GZIP_MAGIC:
            with igzip.IGzipFile(fileobj=file) as content:
                yield cast(IO[bytes], content), file
        else:
            yield file, file


def _require_modest(path: Path, packed: int, unpacked: int) -> None:
    """Refuse a file that would unpack to an absurd size, judged by its beginning."""
    ratio = unpacked / max(packed, 1)
    if (
        packed >= _PROBE_BYTES
        and ratio > MOST_INFLATION
        and ratio * path.stat().st_size > MOST_REPEATED_BYTES
    ):
        raise InputError(
            f"{path} unpacks to over {MOST_INFLATION} times its size, which no measured numbers do. The "
            f"limit for such a file is {MOST_REPEATED_BYTES >> 30} GB when unpacked. If it is sound, unpack "
            "it first."
        )


def _probe(path: Path) -> None:
    """Judge a gzip file's size early. Its reader takes in so much at a time that it would notice late."""
    with path.open("rb") as file:
        packed = rest = file.read(_PROBE_BYTES)
    size = 0
    while rest.startswith(_GZIP_MAGIC):
        member = zlib.decompressobj(zlib.MAX_WBITS | 16)
        size, rest = size + len(member.decompress(rest)), member.unused_data
    _require_modest(path, len(packed), size)


def _pieces(path: Path, content: IO[bytes], file: IO[bytes]) -> Iterator[bytes]:
    size = 0
    while piece := content.read(CHUNK_BYTES):
        _require_modest(path, file.tell(), size := size + len(piece))
        yield piece


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """The file's content, to read whole or to jump about in. If it is gzip, it is inflated into memory."""
    with _opened(path) as (content, file):
        if content is not file:
            inflated = BytesIO()
            for piece in _pieces(path, content, file):
                require_room(
                    f"Unpacked, {path}", inflated.tell() + len(piece), "Unpack it first, with gunzip."
                )
                inflated.write(piece)
            inflated.seek(0)
            content = inflated
        yield content


def is_gzip(path: Path) -> bool:
    with _opened(path) as (content, file):
        return content is not file


def head(path: Path, size: int = 1 << 16) -> bytes:
    with _opened(path) as (content, _):
        return content.read(size)


def as_utf8(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """UTF-16 and UTF-32 turned into UTF-8. Single-byte encodings pass: their keys and numbers are ASCII."""
    first = next(chunks, b"")
    encoding = next((name for mark, name in _MARKS if first.startswith(mark)), None)
    if encoding is None and len(first) >= 4:
        encoding = {(False, True): "utf-16-le", (True, False): "utf-16-be"}.get(
            (not any(first[0:64:2]), not any(first[1:64:2]))
        )
    if encoding is None:
        yield first.removeprefix(codecs.BOM_UTF8)
        yield from chunks
    else:
        yield from map(str.encode, codecs.iterdecode(itertools.chain([first], chunks), encoding, "replace"))


def text_chunks(path: Path) -> Generator[bytes, None, None]:
    """The text in pieces. A thread inflates the next while the caller works on this one."""
    with (
        _opened(path) as (content, file),
        progress.step(f"reading {path.name}", path.stat().st_size) as advance,
    ):
        _probe(path)
        position = 0
        with closing(_ahead(as_utf8(_pieces(path, content, file)))) as chunks:
            for chunk in chunks:
                yield chunk
                previous, position = position, file.tell()
                advance(position - previous)


def text_lines(path: Path) -> Iterator[str]:
    """The lines of a file that need not fit in memory."""
    rest = b""
    with closing(text_chunks(path)) as chunks:
        for chunk in chunks:
            # The last line may go on in the next chunk, even if only with its line feed.
            *lines, rest = (rest + chunk).splitlines(keepends=True) or [b""]
            if len(rest) > MOST_LINE_BYTES:
                raise InputError(
                    f"{path} has a line longer than {MOST_LINE_BYTES >> 20} MB, which is the limit. The "
                    "file is damaged."
                )
            yield from (line.decode("utf-8", "replace") for line in lines)
    yield rest.decode("utf-8", "replace")


def _ahead(chunks: Iterator[bytes]) -> Generator[bytes, None, None]:
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, chunks, None)
        while (chunk := coming.result()) is not None:
            coming = pool.submit(next, chunks, None)
            yield chunk


def without_error_cells(text: bytes) -> bytes:
    """The text with NA for a spreadsheet's #N/A and the like, so that they do not pass for comments."""
    return re.sub(rb"#(N/A|NAME\?|DIV/0!|(VALUE|REF|NUM|NULL)!)", b"NA", text) if b"#" in text else text


def decode(content: bytes) -> str:
    """Text in any usual encoding, with its line ends made plain."""
    content = b"".join(as_utf8(iter([content])))
    try:
        text = content.decode()
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path) -> str:
    """A text file whole."""
    with _opened(path) as (content, file):
        text = b"".join(itertools.islice(_pieces(path, content, file), MOST_TEXT_BYTES // CHUNK_BYTES + 1))
    if len(text) > MOST_TEXT_BYTES:
        raise InputError(
            f"{path} holds more than {MOST_TEXT_BYTES >> 20} MB of text, which is the limit for its kind."
        )
    return decode(text)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text needs quotes, and a Windows path single ones."
        ) from None

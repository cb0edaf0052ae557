"""Chunks of data that wait in a temporary file, so that any number of them takes little memory."""

import pickle
import tempfile
import threading
import weakref
from collections.abc import Iterator
from typing import Generic, TypeVar

from comptonpol.errors import InputError

Chunk = TypeVar("Chunk")
_MOST_BYTES_IN_MEMORY = 1 << 24


class Spool(Generic[Chunk]):
    """A list of chunks that moves to a temporary file once it is large. The file goes with the list."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY)  # noqa: SIM115
        self._places, self._lock = [0], threading.Lock()
        weakref.finalize(self, self._file.close)

    def append(self, chunk: Chunk) -> None:
        try:
            with self._lock:
                self._file.seek(self._places[-1])
                pickle.dump(chunk, self._file, pickle.HIGHEST_PROTOCOL)
                self._file.flush()
                self._places.append(self._file.tell())
        except OSError as error:
            raise InputError(
                f"So many events need a temporary file in {tempfile.gettempdir()}, which cannot be written: "
                f"{error.strerror}. Set TMPDIR to a folder with 200 bytes of room for each event."
            ) from None

    def __len__(self) -> int:
        return len(self._places) - 1

    def __getitem__(self, number: int) -> Chunk:
        with self._lock:
            self._file.seek(self._places[number])
            return pickle.load(self._file)

    def __iter__(self) -> Iterator[Chunk]:
        return map(self.__getitem__, range(len(self)))

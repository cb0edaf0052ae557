"""The files from which something was read."""

import hashlib
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class InputFile:
    """A file that was read. It is hashed only if a provenance is asked for, which may be long after."""

    name: str
    path: Path
    size_and_time: tuple[int, int]

    @classmethod
    def at(cls, path: Path) -> "InputFile":
        status = path.stat()
        return cls(str(path), path.absolute(), (status.st_size, status.st_mtime_ns))

    def digest(self) -> str:
        try:
            if InputFile.at(self.path).size_and_time == self.size_and_time:
                with self.path.open("rb") as file:
                    return f"sha256:{hashlib.file_digest(file, 'sha256').hexdigest()}"
        except OSError:
            pass
        return "changed or removed since it was read"

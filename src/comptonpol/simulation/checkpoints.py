"""The finished chunks of a long simulation, kept on disk until it ends."""

import json
import logging
import shutil
import uuid
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from comptonpol.data.events import COLUMN_UNITS, Events
from comptonpol.data.hits import Hits
from comptonpol.runtime.termination import on_termination

_log = logging.getLogger(__name__)


def resumed(
    folder: Path, chunks: int, chunks_from: Callable[[int], Generator[Any, None, None]]
) -> Iterator[Any]:
    """The chunks that an earlier try left in `folder`, and then the rest, each stored as it comes."""
    done, is_storing = 0, True
    if found := len(list(folder.glob("*.npz"))):
        _log.info("Resuming: %s of %s chunks are in %s.", f"{found:,}", f"{chunks:,}", folder)
    while done < chunks and (part := _load(folder / f"{done}.npz")) is not None:
        yield part
        done += 1
    try:
        with closing(chunks_from(done)) as parts:
            for part in parts:
                is_storing = is_storing and _store(part, folder / f"{done}.npz")
                done += 1
                yield part
    except BaseException:
        if done and is_storing:
            _log.info(
                "%s of %s chunks are kept. The same command resumes from them.", f"{done:,}", f"{chunks:,}"
            )
        raise
    shutil.rmtree(folder, ignore_errors=True)


def _store(part: Events | Hits, path: Path) -> bool:
    hits = part if isinstance(part, Hits) else part.sites
    assert hits is not None
    arrays: dict[str, Any] = {"count": hits.count, "position": hits.position, "deposit": hits.energy}
    if isinstance(part, Events):
        arrays |= {**part.columns, "about": json.dumps([part.name, part.skipped])}
    staged = path.with_suffix(f".{uuid.uuid4().hex}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with on_termination(partial(staged.unlink, missing_ok=True)):
            with staged.open("wb") as file:
                np.savez(file, **arrays)
            staged.replace(path)
    except OSError as error:
        _log.info(
            "If interrupted, this simulation cannot resume: %s. Set COMPTONPOL_CACHE to a folder with room.",
            error,
        )
        # The room may be needed for the output.
        shutil.rmtree(path.parent, ignore_errors=True)
        return False
    return True


def _load(path: Path) -> Events | Hits | None:
    """A stored chunk, or None if it is missing or damaged."""
    try:
        with path.open("rb") as file, np.load(file) as arrays:
            hits = Hits(arrays["count"], arrays["position"], arrays["deposit"])
            if "about" not in arrays:
                return hits
            name, skipped = json.loads(str(arrays["about"]))
            columns = {key: arrays[key] for key in COLUMN_UNITS if key in arrays}
            return Events(**columns, sites=hits, name=name, skipped=skipped)
    except (OSError, BadZipFile, EOFError, KeyError, ValueError):
        return None

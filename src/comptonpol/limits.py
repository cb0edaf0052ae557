"""The limits of size and count, beyond which input is refused. docs/formats.md has them as a table."""

import math
import os
import sys

from comptonpol.errors import InputError

MOST_TRIALS = 10**8
MOST_PHOTONS = 10**11
MOST_SECONDS = 10**10
MOST_ANALYSIS_BINS, MOST_SCAN_POINTS = 10_000, 10_000

MOST_LINE_BYTES = 1 << 20
MOST_TITLE_LINES = 1000
MOST_TEXT_BYTES = 64 << 20
"""The largest size of a file of settings or of a mass model."""
MOST_TABLE_ROWS = 10**7
"""The most rows in a spectrum, a light curve, a sky, good times or a catalogue."""
MOST_STOKES_POINTS = 10_000
MOST_EVENT_NUMBER = 2**53
MOST_HISTOGRAM_BINS = 100_000
MOST_ORIENTATION_LINES = 1 << 25
DEEPEST_EVENT_INCLUDE = 16
# Measured numbers shrink by a factor of 3 to 30. Far more means that the same bytes repeat.
MOST_INFLATION, MOST_REPEATED_BYTES = 100, 1 << 30
MOST_MEMORY_SHARE = 0.5

MOST_SKY_CELLS, MOST_SKY_VALUES = 20_000, 20_000_000
MOST_VOLUMES = 1_000_000
MOST_MODEL_LINES, MOST_MODEL_FILES = 2_000_000, 2000
DEEPEST_LOOP, DEEPEST_INCLUDE, DEEPEST_VOLUME, DEEPEST_BOOLEAN = 20, 50, 100, 200
MOST_SHAPE_STEPS = 20_000


def memory_bytes() -> float:
    """The machine's memory, or less if `ulimit -v` says so."""
    if sys.platform == "win32":
        return math.inf
    import resource

    allowed = resource.getrlimit(resource.RLIMIT_AS)[0]
    return min(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), allowed if allowed > 0 else math.inf)


def require_room(what: str, size: float, cure: str) -> None:
    if size > (most := MOST_MEMORY_SHARE * memory_bytes()):
        raise InputError(
            f"{what} would take more than {most / 1e9:.2g} GB, and the limit is {MOST_MEMORY_SHARE:.0%} of "
            f"the memory. {cure}"
        )


def require_few_photons(photons: float, cure: str) -> None:
    if photons > MOST_PHOTONS:
        raise InputError(f"That takes {photons:.3g} photons, and the limit is {MOST_PHOTONS:.0e}. {cure}")

"""Too few counts for a fit."""

from comptonpol.analysis.methods.estimator import Estimator
from comptonpol.analysis.samples.selection import Selection
from comptonpol.errors import InputError

FEWEST_COUNTS = 10


def require_counts(counts: float, selection: Selection) -> None:
    if counts < FEWEST_COUNTS:
        raise InputError(
            f"Only {counts:.0f} events pass the selection ({selection}); a fit needs {FEWEST_COUNTS}. "
            "Widen the cuts or the interval, and check the source's direction."
        )


def require_signal(estimator: Estimator, selection: Selection) -> None:
    if estimator.source_counts < 1:
        raise InputError(
            f"There is more background ({estimator.background_counts:.1f} expected) than the "
            f"{estimator.counts:.0f} counts in the selection ({selection}) leave room for a source. Check "
            "the on and off intervals or the background's scale, and the source's direction."
        )

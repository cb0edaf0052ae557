"""Events that come from elsewhere than the source."""

from collections.abc import Iterator

from comptonpol.analysis.inputs import FitInputs
from comptonpol.analysis.samples.direction import DirectionCheck, check_direction
from comptonpol.analysis.samples.response import MAX_SEPARATION_DEG
from comptonpol.data.events import Events


def direction_warnings(setting: FitInputs, events: Events) -> Iterator[str]:
    check = check_direction(events, setting.source, setting.background)
    if (
        not check.is_significant
        or check.separation_deg <= MAX_SEPARATION_DEG
        or _reference_does_the_same(setting, check)
    ):
        return
    yield (
        f"The ARM peak is off zero: the events fit best from {check.best}, {check.separation_deg:.1f} deg "
        f"from the source {setting.source}. Check the direction, or use --source auto."
    )


def _reference_does_the_same(setting: FitInputs, check: DirectionCheck) -> bool:
    """A coarse instrument puts the peak a little off for its own simulation too."""
    unpolarized = setting.response.unpolarized
    if unpolarized is None:
        return False
    own = check_direction(unpolarized, setting.response.source)
    return own.separation_deg > 0.5 and own.best.separation_deg(check.best) < check.separation_deg / 2

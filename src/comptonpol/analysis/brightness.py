"""Whether a mean that favours the bright moments is the polarization of the faint ones too."""

from dataclasses import replace

from comptonpol.analysis.checks.limits import RARE
from comptonpol.analysis.constancy import constancy_of
from comptonpol.analysis.fit import measure
from comptonpol.analysis.parts import Parts
from comptonpol.analysis.results.result import Result
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.findings import Finding, in_order


def with_brightness_test(result: Result, parts: Parts, bright: Steps) -> Result:
    result, timeline = replace(result, time_average="brightness"), parts.sample.references.timeline
    assert timeline is not None
    try:
        halves = [
            measure(parts.inputs, *parts.during(window), trials=0, seed=0, window=window, is_judged=False)
            for window in (bright, timeline.live.support.without(bright))
        ]
    except InputError:
        return result
    test = constancy_of(halves, own_references=timeline.is_placed)
    if test is None or test.p_value >= RARE:
        return replace(result, brightness_constancy=test)
    high, low = (f"{half.fraction:.2f} at {half.angle_deg:.0f} deg" for half in halves)
    warning = Finding(
        "varying-polarization",
        f"the polarization varies (p = {test.p_value:.1g} if constant). It is {high} at "
        f"bright times and {low} at faint ones. This method prints a mean that is weighted by brightness; "
        "the others weigh all the source's counts alike. Resolve it with `time_bins`.",
        result.method,
    )
    return replace(result, brightness_constancy=test, _findings=in_order([*result._findings, warning]))

"""Which of the checks that depend on the events could run. The report calls no other passed."""

from comptonpol.analysis.checks.control_variables import CONTROL_VARIABLES
from comptonpol.analysis.checks.scale import tested_scale
from comptonpol.analysis.measurement import Measurement
from comptonpol.analysis.self_background.measurement import SelfMeasurement
from comptonpol.data.attitude import has_attitude
from comptonpol.data.events import Events
from comptonpol.workflow.mending import Mending


def checked(events: Events, measurement: Measurement | SelfMeasurement, mending: Mending) -> dict[str, bool]:
    """By the code of each."""
    inputs, held = measurement.inputs, measurement if isinstance(measurement, Measurement) else None
    frame, placement = inputs.frame, inputs.placement
    run = (placement.given_response if placement else inputs.response).unpolarized
    both = [] if run is None else [events, run]
    obstacles = {one.code for one in mending.findings} & {"other-energies", "positions"}
    was_searched = bool(both) and not obstacles
    has_sites = was_searched and mending.layout is not None and all(one.sites is not None for one in both)
    has_all_sites = has_sites and all(one.lists_all_sites for one in both)
    has_lever_arms = bool(both) and all(one.distance is not None for one in both)
    compared = {one.variable.code for one in held.mismatches} if held else set()
    return {
        "repeated-events": True,
        "fitted-reference": bool(both),
        "other-energies": bool(both),
        "positions": has_lever_arms and "other-energies" not in obstacles,
        "other-attitudes": bool(placement and placement.is_thinning),
        "occultation": bool(placement and placement.is_turning),
        "turning": not (frame.source.is_on_sky or frame.stated) and has_attitude(events),
        "direction": bool(held) and events.azimuth is None,
        "dead-channels": has_sites,
        "threshold": has_all_sites,
        "ordering": has_all_sites,
        "cut": was_searched,
        "background-cut": was_searched and bool(held and inputs.background),
        "background-scale": bool(held and tested_scale(held.plain)),
        **{variable.code: variable.code in compared for variable in CONTROL_VARIABLES},
    }

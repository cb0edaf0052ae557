"""Comparing an observation with its references, and deciding what to mend."""

import math
from dataclasses import replace
from functools import partial

from comptonpol.analysis.mending.channels import Silence
from comptonpol.analysis.mending.cuts import ENERGY, Cut
from comptonpol.analysis.mending.horizon import Zenith
from comptonpol.analysis.mending.samples import Pair, Seen
from comptonpol.analysis.mending.search import Difference, Search, incomparable
from comptonpol.analysis.samples.response import Response
from comptonpol.analysis.samples.selection import Selection
from comptonpol.data.attitude import has_attitude, in_instrument_frame
from comptonpol.errors import InputError
from comptonpol.findings import Finding
from comptonpol.runtime.arrays import thinned
from comptonpol.simulation.detector.external_hits import ordered
from comptonpol.workflow.mending import Mending, require_references
from comptonpol.workflow.observation import Observation
from comptonpol.workflow.references import SimulatedResponse
from comptonpol.workflow.view import View

_MOST_EVENTS, _FEWEST_REFERENCE_EVENTS, _REFERENCE_RATIO = 100_000, 20_000, 4
_SLIGHT_SHARE = 0.03
_PASTE = " The report's dead-channels.toml lists them for the instrument's file."
_MOVING_ZENITH = (
    "The zenith moves in the frame of a turning instrument. A cut at the horizon then needs a background "
    "with times on the orientation's clock, and references that were simulated along it, as "
    "`simulate_response` does."
)


def find_mending(
    observation: Observation,
    view: View,
    response: Response,
    selection: Selection,
    horizon_deg: float | None,
    *,
    mend: bool,
) -> Mending:
    zenith = Zenith.of(observation.orientation, view.events.time)
    can_follow = zenith.orientation is None or (
        not observation.self_background and _can_follow(zenith, view, response)
    )
    if horizon_deg is not None:
        _require_horizon(view, response, can_follow=can_follow)
    declared = Mending.declared(view.source, zenith, horizon_deg)
    if response.unpolarized is None:
        return declared
    pair = _pair(view, response, holds_its_background=observation.self_background)
    energies = [
        Cut(ENERGY, side, end, False)
        for side, end in zip((1, -1), selection.energy or (), strict=False)
        if end < math.inf
    ]
    for cut in (*declared.remedies, *energies):
        pair = pair.after(cut)
    if not len(pair.on) or not len(pair.run):
        return declared
    findings, layout = [], response.layout
    if obstacle := incomparable(pair):
        findings, layout = [obstacle], None
        if obstacle.casts_doubt:
            return replace(declared, findings=findings)
        on, off, run = (replace(seen, layout=None) for seen in (pair.on, pair.off, pair.run))
        pair = replace(pair, on=on, off=off, run=run)

    instrument = response.instrument if isinstance(response, SimulatedResponse) and layout else None
    zeniths = [zenith, *([Zenith.of()] if zenith.name != "+z" else [])]
    remedies, pasted = list(declared.remedies), ""
    for found in Search(pair, zeniths, partial(ordered, instrument=instrument)).differences():
        remedy = found.remedy
        follows_the_zenith = isinstance(remedy, Cut) and remedy.quantity.zenith is zenith
        obstacle_words = _MOVING_ZENITH if follows_the_zenith and not can_follow else ""
        is_mended = mend and found.can_be_mended and not obstacle_words
        remedies += [remedy] * is_mended
        finding = _finding(found, obstacle_words, is_mended=is_mended)
        if isinstance(remedy, Silence) and remedy.is_in_data and not remedy.layout.is_guessed:
            pasted, finding = pasted + remedy.as_toml(), replace(finding, text=finding.text + _PASTE)
        findings.append(finding)
    return Mending(view.source, layout, remedies, findings, pasted or None, horizon_deg)


def _pair(view: View, response: Response, *, holds_its_background: bool) -> Pair:
    background, layout = view.background, response.layout
    on = thinned(view.events, _MOST_EVENTS)
    off = thinned(background.events, _MOST_EVENTS) if background else on[:0]
    is_scaled = background is not None and not background.is_free
    scale = background.counts / len(off) * len(on) / len(view.events) if background and is_scaled else 0.0
    wanted = min(max(_REFERENCE_RATIO * len(on), _FEWEST_REFERENCE_EVENTS), _MOST_EVENTS)
    run = in_instrument_frame(thinned(response.runs[0], 2 * wanted), response.source)
    return Pair(
        Seen(on, view.source, layout),
        Seen(off, view.source, layout),
        scale,
        Seen(run, response.source, layout),
        holds_its_background or background is not None,
        background is not None and background.is_counted,
    )


def _can_follow(zenith: Zenith, view: View, response: Response) -> bool:
    """Whether each event of the references and the background can be given the zenith of its own attitude."""
    if response.source.is_on_sky:
        samples = [*response.runs, *([view.background.events] if view.background else [])]
        return all(map(zenith.has_the_clock, samples)) and all(map(has_attitude, response.runs))
    return view.track is None or view.track.roll is None


def _require_horizon(view: View, response: Response, *, can_follow: bool) -> None:
    require_references(response)
    if view.events.azimuth is not None:
        raise InputError(
            "A table of ready-made angles has no cones in the instrument frame. Drop `horizon_deg`."
        )
    if not can_follow:
        raise InputError(f"{_MOVING_ZENITH} Or drop `horizon_deg`.")


def _finding(found: Difference, obstacle: str, *, is_mended: bool) -> Finding:
    remedy = found.remedy
    if not is_mended:
        advice = (
            "Leave out `mend=False`, or process both alike."
            if found.can_be_mended
            else "Simulate these data."
        )
        text = f"{remedy.fault}. {obstacle or advice}"
        return Finding(remedy.code, text, false_fraction=found.false_fraction)
    cure = "Both were put through that reconstruction"
    if remedy.code != "ordering":
        cure = f"The {'references were' if remedy.is_in_data else 'data were'} made alike"
    size = f"about {found.false_fraction:.2f}" if found.false_fraction < 1 else "1 or more"
    text = f"{remedy.fault}. {cure}, which removes a false fraction of {size}."
    return Finding(remedy.code, text, is_note=isinstance(remedy, Cut) and found.share < _SLIGHT_SHARE)

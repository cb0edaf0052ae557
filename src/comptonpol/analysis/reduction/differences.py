"""Comparing an observation with its references, and deciding what to mend."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from comptonpol.analysis.attitude.relative_rate import Data, Model, RelativeRate
from comptonpol.analysis.mending.channels import ChannelMask
from comptonpol.analysis.mending.cuts import ENERGY, Cut, background_cuts
from comptonpol.analysis.mending.horizon import Zenith
from comptonpol.analysis.mending.samples import DataAndReference, InstrumentEvents, Reconstruction
from comptonpol.analysis.mending.search import Difference, Search, incomparable, unchecked
from comptonpol.analysis.reduction.mending import Mending
from comptonpol.analysis.reduction.settings import Settings
from comptonpol.analysis.reduction.source_data import SourceData
from comptonpol.analysis.samples.contrast import contrast, peak_width
from comptonpol.analysis.samples.response import MIN_REFERENCE_EVENTS, Response
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.data.attitude import has_attitude, in_instrument_frame
from comptonpol.data.events import Events
from comptonpol.data.layout import Layout
from comptonpol.errors import InputError
from comptonpol.findings import Finding
from comptonpol.frames.conventions import working_basis
from comptonpol.runtime.arrays import Array, quasi_random_choice, thinned

_MOST_EVENTS, _FEWEST_REFERENCE_EVENTS, _REFERENCE_RATIO = 100_000, 20_000, 4
_SLIGHT_SHARE = 0.03
_PASTE = " The report's dead-channels.toml lists them for the instrument's file."
_MOVING_ZENITH = (
    "The zenith moves in the instrument frame. A cut at the horizon then needs references that "
    "`simulate_response` made for this observation. If the source moves too, it needs a background with "
    "times on the orientation's clock; and it cannot be made if the instrument only rolls about the source."
)
_UNDECLARED_HORIZON = "The zenith moves in the instrument frame, so declare that cut with `horizon_deg`."
_LENT_TIMES = 20_000


def find_mending(
    data: SourceData,
    response: Response,
    settings: Settings,
    reconstruction: Callable[[Layout | None], Reconstruction],
) -> Mending:
    """What the data and the references must be given to be alike.

    `reconstruction` gives the way to put sites in order, given the detectors' layout if the data have it.
    """
    selection, horizon_deg = settings.selection, settings.horizon_deg
    zenith = Zenith.of(data.orientation, data.events.time)
    can_follow = zenith.orientation is None or _can_follow(zenith, data, response)
    if horizon_deg is not None and not can_follow:
        raise InputError(f"{_MOVING_ZENITH} Or drop `horizon_deg`.")
    is_lent = zenith.orientation is not None and not response.source.is_on_sky
    if horizon_deg is not None and is_lent:
        zenith = _following_the_source(zenith, horizon_deg, data, response)
    declared = Mending.declared(data.source, zenith, horizon_deg, thinned(data.events))
    if response.unpolarized is None:
        return declared
    pair = _pair(data, response)
    energies = [
        Cut(ENERGY, side, end, False)
        for side, end in zip((1, -1), selection.energy or (), strict=False)
        if end < math.inf
    ]
    for cut in (*declared.corrections, *energies):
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

    zeniths = [zenith, *([Zenith.of()] if zenith.name != "+z" else [])]
    mended = []
    search = Search(pair, selection, zeniths, reconstruction(layout))
    every = list(search.differences())
    findings += unchecked(pair)
    for words in itertools.islice(background_cuts(search.pair), 1):
        text = f"The background's sample was cut {words}, and the data were not. Process both alike."
        findings.append(Finding("background-cut", text))
    for found in every:
        is_horizon = isinstance(found.correction, Cut) and found.correction.quantity.zenith is zenith
        if is_horizon and (is_lent or not can_follow):
            findings.append(_unmended(found, _UNDECLARED_HORIZON if can_follow else _MOVING_ZENITH))
        elif not found.can_be_mended:
            findings.append(_unmended(found, "Too few events are left to mend it. Simulate these data."))
        elif not settings.mend:
            findings.append(_unmended(found, "Leave out `mend=False`, or process both alike."))
        else:
            mended.append(found)
    findings += (_mended(list(group)) for _, group in itertools.groupby(sorted(mended, key=_kind), _kind))
    corrections = [*declared.corrections, *(found.correction for found in mended)]
    return Mending(
        data.source, layout, corrections, findings, "".join(map(_as_toml, every)) or None, horizon_deg
    )


def _pair(data: SourceData, response: Response) -> DataAndReference:
    background, layout = data.background, response.layout
    on = thinned(data.events, _MOST_EVENTS)
    off = thinned(background.events, _MOST_EVENTS) if background else on[:0]
    is_scaled = background is not None and not background.is_free
    scale = background.counts / len(off) * len(on) / data.counts if background and is_scaled else 0.0
    wanted = min(max(_REFERENCE_RATIO * len(on), _FEWEST_REFERENCE_EVENTS), _MOST_EVENTS)
    run = in_instrument_frame(thinned(response.runs[0], 2 * wanted), response.source)
    return DataAndReference(
        InstrumentEvents(on, data.source, layout),
        InstrumentEvents(off, data.source, layout),
        scale,
        InstrumentEvents(run, response.source, layout),
        data.has_background,
        background is not None and background.is_counted,
    )


def _can_follow(zenith: Zenith, data: SourceData, response: Response) -> bool:
    """Whether each event of the references and the background can be given the zenith of its own attitude."""
    is_fixed = data.track is None or (data.track.stays and data.track.roll is None)
    if not response.source.is_on_sky:
        return is_fixed
    # References on the sky follow the light curve only where the instrument turns.
    samples = [*response.runs, *([data.background.events] if data.background else [])]
    return not is_fixed and all(map(zenith.has_the_clock, samples)) and all(map(has_attitude, response.runs))


def _following_the_source(zenith: Zenith, horizon_deg: float, data: SourceData, response: Response) -> Zenith:
    """The zenith for references that have no times: they get those at which the source shines.

    The data may have had the cut already, so their light curve is measured against a steady source after it.
    """
    live, basis, width = data.live, working_basis(response.source), peak_width(response.scatters[0].arm)
    assert live is not None
    shares = (np.arange(_LENT_TIMES) + 0.5) / _LENT_TIMES
    steady, run = replace(zenith, source_times=live.time_at(shares)), thinned(response.runs[0], _MOST_EVENTS)

    def after_the_cut(events: Events, time: Array) -> Data:
        kept = zenith.reach_at(events.direction, events.theta, time) <= horizon_deg
        arm = Scatters.of(events[kept], basis).arm
        values = contrast(arm, width) if data.has_background else np.ones(len(arm))
        return Data(live.share_before(time[kept])[None], values, np.zeros(len(arm)), events.energy[kept])

    observed = after_the_cut(data.events, data.events["time"])
    features, values, _, energy = after_the_cut(run, steady.lent_times(run, is_reference=True))
    if min(len(observed.values), len(values)) < MIN_REFERENCE_EVENTS:
        return steady
    rate = RelativeRate.of(observed, Model(features, values, values**2, energy), expects_variation=True)
    chosen = np.sort(quasi_random_choice(_LENT_TIMES, rate.at(shares[None])))
    return replace(zenith, source_times=live.time_at(shares[chosen]))


def _kind(found: Difference) -> tuple[str, bool]:
    return found.correction.code, found.correction.is_in_data


def _as_toml(found: Difference) -> str:
    correction = found.correction
    return (
        correction.as_toml()
        if isinstance(correction, ChannelMask) and correction.is_in_data and not correction.layout.is_guessed
        else ""
    )


def _unmended(found: Difference, advice: str) -> Finding:
    text = f"{found.correction.fault}. {advice}{_PASTE * bool(_as_toml(found))}"
    return Finding(found.correction.code, text, false_fraction=found.false_fraction)


def _mended(alike: Sequence[Difference]) -> Finding:
    (code, is_in_data), effect = _kind(alike[0]), math.hypot(*(found.false_fraction for found in alike))
    if code == "unchecked":
        return Finding(code, f"{alike[0].correction.fault}. The references were made alike.", is_note=True)
    cure = f"The {'references' if is_in_data else 'data'} were made alike"
    cure = "Both were put through that reconstruction" if code == "ordering" else cure
    size = "less than 0.01" if effect < 0.01 else f"about {effect:.2f}" if effect < 1 else "1 or more"
    faults = ". ".join(found.correction.fault for found in alike)
    text = f"{faults}. {cure}, which removes a false fraction of {size}.{_PASTE * bool(_as_toml(alike[0]))}"
    is_slight = code == "cut" and sum(found.share for found in alike) < _SLIGHT_SHARE
    return Finding(code, text, is_note=is_slight, is_mended=True)

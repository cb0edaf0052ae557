"""References that were measured: their background, and the simulator's polarized runs beside them."""

from dataclasses import replace

from comptonpol.analysis.reduction.settings import Settings
from comptonpol.analysis.samples.response import (
    MIN_REFERENCE_EVENTS,
    Response,
    check_polarization,
    check_size,
)
from comptonpol.analysis.samples.scale_fit import ScaleFit
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.subtraction import larger_scale, subtracted
from comptonpol.arguments import Number, positive
from comptonpol.data.attitude import in_frame_of
from comptonpol.data.events import Events
from comptonpol.data.repeats import share_events, without_repeats
from comptonpol.errors import InputError
from comptonpol.frames.conventions import working_basis
from comptonpol.frames.source import Source
from comptonpol.runtime.arrays import Array
from comptonpol.workflow.files import EventsLike, as_events
from comptonpol.workflow.observation import Observation
from comptonpol.workflow.references import mending_for

_CLEAR_BACKGROUND = 5
# What is left of a run may exceed its net counts by so many of their errors.
_MOST_EXCESS = 5


def without_background(
    runs: list[Events], source: Source, background: EventsLike | None, scale: Number | None, fraction: float
) -> list[Events]:
    """The runs less their background. `scale` is for the first, unpolarized one; the others' is fitted."""
    if background is None:
        if scale is not None:
            raise InputError("`unpolarized_background_scale` goes with `unpolarized_background`.")
        return runs
    _require_fixed(source, "`unpolarized_background`")
    for number, run in enumerate(runs):
        check_size(run)
        check_polarization(run, fraction if number else 0)
    runs = list(map(without_repeats, runs))
    sample = without_repeats(as_events("unpolarized_background", background))
    for run in runs:
        if not len(sample) or share_events(run, sample):
            raise InputError(
                f"{sample.name} is empty, or holds the events of {run.name}. Give a run with no source."
            )
    run = runs[0]
    scale = positive("unpolarized_background_scale", scale, "") or _ratio_of_live_times(run, sample)

    def scatters(events: Events) -> Scatters:
        return Scatters.of(in_frame_of(events, source, None), working_basis(source))

    def cleaned(run: Events, scale: float, how: str) -> Events:
        left = subtracted(run, sample, source, scale)
        note = f"{run.name} less its background, at the {how} scale {scale:.4g}"
        return replace(left, notes=(*left.notes, note), files=(*run.files, *sample.files))

    unpolarized = cleaned(run, scale, "stated")
    net, error = len(run) - scale * len(sample), (len(run) + scale**2 * len(sample)) ** 0.5
    if net < MIN_REFERENCE_EVENTS or len(unpolarized) > net + _MOST_EXCESS * error:
        raise InputError(
            f"Scaled by {scale:.5g}, {sample.name} has more events of some kinds than {run.name}. Check "
            "`unpolarized_background_scale`: it is the live time of the second over that of the first."
        )
    if larger := larger_scale(scatters(run), scatters(sample), scale):
        raise InputError(
            f"At their highest energies, {run.name} has {larger:.3g} times the events of {sample.name}, and "
            f"they do not come from the source. The scale is {scale:.5g}, which would leave background in "
            "the reference. Correct `unpolarized_background_scale`, or measure the background again."
        )

    def discriminant(events: Events) -> Array:
        """The quantity that tells source from background: the ARM, or the energy for a table of angles."""
        return scatters(events).arm if events.azimuth is None else events.energy

    polarized = []
    for run in runs[1:]:
        fit = (
            ScaleFit.of(*map(discriminant, (run, unpolarized, sample))) if run.true_fraction is None else None
        )
        has_some = fit is not None and fit.counts > _CLEAR_BACKGROUND * fit.counts_error
        polarized.append(cleaned(run, fit.scale, "fitted") if fit and has_some else run)
    return [unpolarized, *polarized]


def _ratio_of_live_times(run: Events, sample: Events) -> float:
    if not (run.good_time and sample.good_time):
        raise InputError(
            f"{run.name} and {sample.name} do not both state their live time. Give that of the first over "
            "that of the second as `unpolarized_background_scale`."
        )
    return run.good_time.total / sample.good_time.total


def calibrated_by(measured: Response, simulated: Response) -> Response:
    """A measured response with simulated polarized runs, which get its cuts and its dead channels."""
    _require_fixed(measured.source, "A measured `unpolarized` run with simulated polarized ones")
    if not simulated.opposite:
        raise InputError("A response that is given as `polarized` must come from `simulate_response`.")
    simulated.basis_for(measured.source)
    run = replace(measured.runs[0], true_fraction=None)
    # Its times are of no use here, and need not be those of an observation.
    observation = Observation(replace(run, time=None, good_time=None))
    mending = mending_for(observation.towards(measured.source), simulated, Settings())
    own = [one for one in mending.corrections if one.is_in_data]
    alike = replace(mending, corrections=own).of_response(simulated)
    found = [
        f"With {run.name} as the data, and the simulation as the references: {one.message}"
        for one in mending.findings
        if not one.is_note and (one.casts_doubt or own)
    ]
    return replace(
        measured,
        unpolarized=run,
        polarized=alike.polarized,
        opposite=alike.opposite,
        polarized_angles=simulated.polarized_angles,
        warnings=(*measured.warnings, *simulated.warnings, *found),
        files=(*measured.files, *simulated.files),
        stated_layout=mending.layout,
    )


def _require_fixed(source: Source, what: str) -> None:
    if source.is_on_sky:
        raise InputError(
            f"{what} is for an instrument that does not turn. Give `source` as local:ZENITH,AZIMUTH."
        )

from typing import Annotated

import comptonpol as cp
from comptonpol.cli import options as o
from comptonpol.cli.command import Without
from comptonpol.cli.references import References, at_distance, required
from comptonpol.errors import InputError

_NOT_OFFERED = Without(
    "polarized_angle",
    "unpolarized_background",
    "unpolarized_background_scale",
    "convention",
    "modulation_factor",
)


def mdp(
    *,
    source: o.Source = None,
    distance: o.Distance = None,
    counts: Annotated[float | None, o.option("N", "The number of source events, before any cut.")] = None,
    target_mdp: o.TargetMdp = None,
    duration: o.Duration = None,
    model: Annotated[
        list[str] | None,
        o.option(
            "NAME:KEY=VALUE,...",
            "Forecast the errors and significance of this model's fit. Its values are the source's true "
            "ones. Repeatable.",
        ),
    ] = None,
    light_curve: Annotated[
        str | None,
        o.option("L", "The light curve for --model: flat:START,STOP, pulse:START,PEAK,STOP, or a file."),
    ] = None,
    brightness: o.Brightness,
    references: Annotated[References, _NOT_OFFERED],
    exposure: o.Exposure,
    background: o.Background,
    sky: o.Sky,
    settings: o.Settings,
    reading: o.Reading,
    running: o.Running,
) -> "cp.Analysis":
    """Forecast the minimum detectable polarization, and how well a model would be measured."""
    from comptonpol.analysis.forecast import usual_counts
    from comptonpol.workflow.brightness import ONE_BRIGHTNESS, as_fluence, as_target
    from comptonpol.workflow.features import require_compatible
    from comptonpol.workflow.files import reader_for
    from comptonpol.workflow.objects import as_spectrum, check_fit_settings
    from comptonpol.workflow.planned_models import as_true_models

    # A slip in an option should not wait for a simulation.
    arguments = settings.arguments() | brightness.arguments() | background.arguments() | sky.arguments()
    source = at_distance(source, distance)
    check_fit_settings(settings.binning, settings.trials, running.seed)
    fluence, energy_fluence = brightness.fluence, brightness.energy_fluence
    if sum(given is not None for given in (counts, fluence, energy_fluence, target_mdp)) != 1:
        raise InputError(ONE_BRIGHTNESS)
    references.check()
    may_have_time = any(
        (duration, references.response, references.unpolarized, *exposure.arguments().values())
    )
    as_true_models(model, has_light_curve=light_curve is not None, has_time=may_have_time)
    require_compatible(references.limits(), {"models": model})
    if not references.is_for_azimuths:
        required(source)

    reader = reader_for(**reading.arguments(), seed=running.seed)
    spectrum = references.spectrum
    size = {"counts": usual_counts(target) if (target := as_target(target_mdp)) else counts}
    if references.instrument:
        size["fluence"] = as_fluence(fluence, energy_fluence, brightness.band, as_spectrum(spectrum))
    if references.instrument and exposure.orientation:
        # A response that is simulated along an orientation brings its exposure with it.
        response = references.load(source, reader, exposure, None, duration=duration, **size)
    else:
        response = references.load(source, reader, o.Exposure(orientation=exposure.orientation), None, **size)
        arguments |= exposure.arguments() | {"duration": duration}
    if background.background:
        arguments["background"] = reader.read(background.background)
    reader.require_all_used()
    assert response is not None
    return cp.sensitivity(
        response,
        counts=counts,
        target_mdp=target_mdp,
        source=source,
        spectrum=spectrum if references.ideal else None,
        models=model or None,
        light_curve=light_curve,
        seed=running.seed,
        **arguments,
    )

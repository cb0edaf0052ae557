from typing import Annotated, Any

from comptonpol.cli import options as o


def mdp(
    source: Annotated[str | None, o.option("S", o.SOURCE_HELP)] = None,
    distance: o.Distance = None,
    counts: Annotated[float | None, o.option("N", "Source events, before any cut.")] = None,
    fluence: o.Fluence = None,
    energy_fluence: o.EnergyFluence = None,
    band: o.Band = None,
    target_mdp: o.TargetMdp = None,
    unpolarized: o.Unpolarized = None,
    polarized: o.Polarized = None,
    polarized_fraction: o.PolarizedFraction = None,
    response: o.Response = None,
    ideal: o.Ideal = False,
    instrument: o.Instrument = None,
    spectrum: o.Spectrum = None,
    photons: o.Photons = None,
    engine: o.Engine = "builtin",
    sky: o.Sky = None,
    sky_scale: o.SkyScale = None,
    duration: o.Duration = None,
    background: o.Background = None,
    background_scale: o.BackgroundScale = None,
    background_counts: o.BackgroundCounts = None,
    background_scale_error: o.BackgroundScaleError = None,
    good_times: o.GoodTimes = None,
    max_off_axis: o.MaxOffAxis = None,
    energy: o.Energy = None,
    scatter_angle: o.ScatterAngle = None,
    arm: o.Arm = None,
    min_distance: o.MinDistance = None,
    horizon: o.Horizon = None,
    systematic_floor: o.SystematicFloor = None,
    method: o.Method = None,
    binning: o.Binning = "adaptive",
    trials: o.Trials = 10_000,
    seed: o.Seed = 0,
    out: o.Out = None,
    orientation: o.Orientation = None,
    columns: o.Columns = None,
    detector_effects: o.DetectorEffects = None,
    scheduler: o.Scheduler = None,
    json: o.Json = False,
    config: o.Config = None,
) -> None:
    """Forecast the minimum detectable polarization."""
    arguments = dict(locals())
    from comptonpol.analysis.forecast import usual_counts
    from comptonpol.analysis.results.analysis import Analysis
    from comptonpol.analysis.samples.selection import Selection
    from comptonpol.cli.references import ReferenceOptions, at_distance, required
    from comptonpol.cli.session import run
    from comptonpol.errors import InputError
    from comptonpol.workflow.brightness import as_fluence, as_target
    from comptonpol.workflow.files import reader_for
    from comptonpol.workflow.objects import as_methods, as_spectrum, check_fit_settings
    from comptonpol.workflow.sensitivity import ONE_BRIGHTNESS, sensitivity

    def job() -> Analysis:
        # A slip in an option should not wait for a simulation.
        selection = Selection(
            energy=energy, scatter_angle_deg=scatter_angle, arm_deg=arm, min_distance=min_distance
        )
        methods, place = as_methods(method or None), at_distance(source, distance)
        check_fit_settings(binning, trials, seed)
        if sum(given is not None for given in (counts, fluence, energy_fluence, target_mdp)) != 1:
            raise InputError(ONE_BRIGHTNESS)
        references = ReferenceOptions(
            unpolarized=unpolarized,
            polarized=polarized,
            polarized_fraction=polarized_fraction,
            instrument=instrument,
            spectrum=spectrum,
            photons=photons,
            engine=engine,
            response=response,
            ideal=ideal,
        )
        if not references.is_for_azimuths:
            required(place)

        reader = reader_for(columns, detector_effects, seed)
        time: dict[str, Any] = {
            "orientation": orientation,
            "duration": duration,
            "good_times": good_times,
            "max_off_axis_deg": max_off_axis,
        }
        # A response that is simulated along an orientation brings its exposure with it.
        simulated, time = (time, {}) if instrument and orientation else ({"orientation": orientation}, time)
        size: dict[str, Any] = {
            "counts": usual_counts(target) if (target := as_target(target_mdp)) else counts
        }
        if instrument:
            size["fluence"] = as_fluence(fluence, energy_fluence, band, as_spectrum(spectrum))
        made = references.load(place, reader, **size, **simulated)
        sample = None if background is None else reader.read(background)
        reader.require_all_used()
        return sensitivity(
            made,
            counts=counts,
            fluence=fluence,
            energy_fluence=energy_fluence,
            band=band,
            target_mdp=target_mdp,
            source=place,
            spectrum=spectrum if ideal else None,
            background=sample,
            background_scale=background_scale,
            background_counts=background_counts,
            sky=sky,
            sky_scale=sky_scale,
            background_scale_error=background_scale_error,
            **time,
            method=methods,
            selection=selection,
            horizon_deg=horizon,
            systematic_floor=systematic_floor or 0.0,
            binning=binning,
            trials=trials,
            seed=seed,
        )

    run("mdp", job, arguments)

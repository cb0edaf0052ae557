from pathlib import Path
from typing import Annotated

import typer

from comptonpol.cli import options as o


def fit(
    events: Annotated[list[Path], typer.Argument(metavar="EVENTS...", help="The observation's event files.")],
    source: Annotated[
        str | None, o.option("S", f"{o.SOURCE_HELP} Or auto, to find it from the events.")
    ] = None,
    distance: o.Distance = None,
    unpolarized: o.Unpolarized = None,
    polarized: o.Polarized = None,
    polarized_angle: o.PolarizedAngle = None,
    polarized_fraction: o.PolarizedFraction = None,
    unpolarized_background: o.UnpolarizedBackground = None,
    unpolarized_background_scale: o.UnpolarizedBackgroundScale = None,
    response: o.Response = None,
    instrument: o.Instrument = None,
    spectrum: o.Spectrum = None,
    photons: o.Photons = None,
    engine: o.Engine = "builtin",
    ideal: o.Ideal = False,
    modulation_factor: Annotated[
        str | None, o.option("MU[:ERROR]", "In place of references, for a histogram or azimuths alone.")
    ] = None,
    bin_groups: Annotated[
        str | None,
        o.option("N|LIST", "Bins of azimuth with a normalisation each: N groups in turns, or each bin's."),
    ] = None,
    fit_spectrum: Annotated[
        bool, o.option(None, "Fit the parameters of --spectrum, and the fluence.", "--fit-spectrum")
    ] = False,
    on: Annotated[
        list[str] | None, o.option("T0:T1", "An interval to fit, in the files' own seconds. Repeatable.")
    ] = None,
    off: Annotated[
        list[str] | None, o.option("T0:T1", "An interval of background alone. Repeatable.")
    ] = None,
    background: o.Background = None,
    background_scale: Annotated[
        str | None, o.option("X|fit", "The observation's live time over that of --background; or fit it.")
    ] = None,
    background_counts: o.BackgroundCounts = None,
    background_scale_error: o.BackgroundScaleError = None,
    background_order: Annotated[
        int | None, o.option("N", "Of the polynomial through the rate in --off. Default: chosen.")
    ] = None,
    self_background: Annotated[
        bool,
        o.option(
            None, "A steady source: take the background from the observation itself.", "--self-background"
        ),
    ] = False,
    off_phase: Annotated[
        list[str] | None, o.option("LO:HI", "A pulsar: take the background from this phase. Repeatable.")
    ] = None,
    good_times: o.GoodTimes = None,
    max_off_axis: o.MaxOffAxis = None,
    energy: o.Energy = None,
    scatter_angle: o.ScatterAngle = None,
    arm: o.Arm = None,
    min_distance: o.MinDistance = None,
    horizon: o.Horizon = None,
    systematic_floor: o.SystematicFloor = None,
    no_mend: Annotated[
        bool,
        o.option(
            None,
            "Report the data's cuts and dead channels, but leave the references as they are.",
            "--no-mend",
        ),
    ] = False,
    method: o.Method = None,
    time_bins: Annotated[
        str | None, o.option("N|EDGES", "A count of equal bins, or edges with commas.")
    ] = None,
    energy_bins: Annotated[str | None, o.option("N|EDGES", "The same in keV.")] = None,
    phase_bins: Annotated[
        str | None, o.option("N|EDGES", "The same in a pulsar's phase, from 0 to 1.")
    ] = None,
    fold: Annotated[
        str | None, o.option("EPOCH,F0[,F1]", "Find the phases from the times, which must be barycentred.")
    ] = None,
    position_error: Annotated[
        float | None,
        o.option("DEG", "The position's standard deviation along each axis. It needs --instrument."),
    ] = None,
    index_error: Annotated[float | None, o.option("D", "The standard deviation of the photon index.")] = None,
    convention: o.Convention = None,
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
    """Measure polarization."""
    arguments = dict(locals())
    scale = _scale(background_scale)
    # The JSON has always had one interval as text, and the scale as a number.
    arguments |= {"on": on[0] if on and len(on) == 1 else on, "background_scale": scale}
    from comptonpol.analysis.results.analysis import Analysis
    from comptonpol.analysis.samples.selection import Selection
    from comptonpol.cli.references import ReferenceOptions, at_distance, required
    from comptonpol.cli.session import run
    from comptonpol.errors import InputError
    from comptonpol.workflow.analyse import analyse
    from comptonpol.workflow.files import EventFiles, reader_for
    from comptonpol.workflow.objects import as_methods, check_fit_settings
    from comptonpol.workflow.observation import Observation
    from comptonpol.workflow.spectrum import NO_TRUE_ENERGIES
    from comptonpol.workflow.stated_errors import INDEX_NEEDS_SIMULATOR, POSITION_NEEDS_SIMULATOR

    def job() -> Analysis:
        # A slip in an option should not wait for the files to be read.
        place = at_distance(source, distance)
        selection = Selection(
            energy=energy, scatter_angle_deg=scatter_angle, arm_deg=arm, min_distance=min_distance
        )
        methods = as_methods(method or None)
        check_fit_settings(binning, trials, seed)
        if ideal and spectrum:
            raise InputError("With --ideal the energies come from the events themselves. Drop --spectrum.")
        if position_error and (unpolarized or not instrument):
            raise InputError(POSITION_NEEDS_SIMULATOR)
        if index_error and not (instrument or response):
            raise InputError(INDEX_NEEDS_SIMULATOR)
        if fit_spectrum and (unpolarized or ideal):
            raise InputError(NO_TRUE_ENERGIES)
        references = ReferenceOptions(
            unpolarized=unpolarized,
            polarized=polarized,
            instrument=instrument,
            spectrum=spectrum,
            photons=photons,
            engine=engine,
            polarized_angle=polarized_angle,
            polarized_fraction=polarized_fraction,
            unpolarized_background=unpolarized_background,
            unpolarized_background_scale=unpolarized_background_scale,
            convention=convention,
            response=response,
            ideal=ideal,
            modulation_factor=modulation_factor,
        )
        if not references.is_for_azimuths:
            _check_direction(required(place), convention, orientation)

        reader = reader_for(columns, detector_effects, seed)
        observation = Observation(
            EventFiles(events, reader),
            on=on,
            off=off,
            background=background,
            background_scale=scale,
            background_counts=background_counts,
            background_scale_error=background_scale_error,
            background_order=background_order,
            self_background=self_background,
            off_phase=off_phase,
            fold=fold,
            orientation=orientation,
            good_times=good_times,
            max_off_axis_deg=max_off_axis,
        )
        observation.is_for_one_use = True
        made = references.load(place, reader, observation=observation)
        reader.require_all_used()
        return analyse(
            observation,
            made,
            source=place,
            modulation_factor=modulation_factor,
            bin_groups=bin_groups,
            fit_spectrum=fit_spectrum,
            method=methods,
            selection=selection,
            convention=convention,
            time_bins=time_bins,
            energy_bins=energy_bins,
            phase_bins=phase_bins,
            position_error_deg=position_error,
            index_error=index_error,
            horizon_deg=horizon,
            systematic_floor=systematic_floor or 0.0,
            mend=not no_mend,
            binning=binning,
            trials=trials,
            seed=seed,
        )

    run("fit", job, arguments)


def _scale(text: str | None) -> float | str | None:
    try:
        return text if text is None or text.strip().lower() == "fit" else float(text)
    except ValueError:
        raise typer.BadParameter(
            f"{text!r} is no number, and not fit.", param_hint="--background-scale"
        ) from None


def _check_direction(text: str, convention: str | None, orientation: Path | None) -> None:
    from comptonpol.errors import InputError
    from comptonpol.frames.conventions import CONVENTIONS, convention_basis
    from comptonpol.frames.source import Source, parse_source
    from comptonpol.workflow.objects import require_sky
    from comptonpol.workflow.observation import is_auto

    if is_auto(text) and convention == "iau":
        raise InputError(
            "--source auto works in the instrument frame. For an IAU angle, give the source on the sky."
        )
    source = Source.local(45, 45) if is_auto(text) else parse_source(text)
    if orientation:
        require_sky(source)
    # Whether the instrument's conventions serve on the sky depends on the attitudes.
    if convention and not (source.is_on_sky and convention in CONVENTIONS):
        convention_basis(source, convention)

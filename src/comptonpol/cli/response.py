from comptonpol.cli import options as o


def response(
    source: o.Source,
    output: o.Output,
    distance: o.Distance = None,
    unpolarized: o.Unpolarized = None,
    polarized: o.Polarized = None,
    polarized_angle: o.PolarizedAngle = None,
    polarized_fraction: o.PolarizedFraction = None,
    unpolarized_background: o.UnpolarizedBackground = None,
    unpolarized_background_scale: o.UnpolarizedBackgroundScale = None,
    convention: o.Convention = None,
    instrument: o.Instrument = None,
    spectrum: o.Spectrum = None,
    photons: o.Photons = None,
    engine: o.Engine = "builtin",
    seed: o.Seed = 0,
    orientation: o.Orientation = None,
    good_times: o.GoodTimes = None,
    max_off_axis: o.MaxOffAxis = None,
    columns: o.Columns = None,
    detector_effects: o.DetectorEffects = None,
    scheduler: o.Scheduler = None,
    json: o.Json = False,
    config: o.Config = None,
) -> None:
    """Build a response once, for reuse."""
    arguments = dict(locals())
    from comptonpol.cli.references import ReferenceOptions, at_distance
    from comptonpol.cli.session import run, written_to
    from comptonpol.workflow.describe import Description, describe
    from comptonpol.workflow.files import reader_for, write_response

    def job() -> Description:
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
        )
        reader = reader_for(columns, detector_effects, seed)
        made = references.load(
            at_distance(source, distance),
            reader,
            orientation=orientation,
            good_times=good_times,
            max_off_axis_deg=max_off_axis,
        )
        reader.require_all_used()
        write_response(made, output)
        return written_to(output, describe(made))

    run("response", job, arguments)

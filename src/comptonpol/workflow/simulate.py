"""The `simulate` command."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeVar

from comptonpol.data.events import Events, describe_skipped
from comptonpol.data.hits import Hits
from comptonpol.errors import InputError
from comptonpol.frames.conventions import default_convention
from comptonpol.frames.source import parse_source
from comptonpol.io import streams
from comptonpol.io.beams import load_light_curve, load_sky
from comptonpol.io.events.writing import write_event_chunks, write_hit_chunks
from comptonpol.io.output import check_writable
from comptonpol.runtime.parallel import random_stream
from comptonpol.simulation.instrument import Instrument
from comptonpol.simulation.light_curves import flat
from comptonpol.simulation.run import Illumination, Run
from comptonpol.workflow.cache import checkpoint_folder
from comptonpol.workflow.options import Options
from comptonpol.workflow.outcome import Outcome, provenance

Chunk = TypeVar("Chunk", Events, Hits)


def simulate_to_file(options: Options, output: Path) -> Outcome:
    check_writable(output.parent)
    with streams.recorded() as inputs:
        instrument = options.simulated
        source = _source_exposure(options, instrument) if options.source else None
        sky = _sky_exposure(options, instrument) if options.sky else None
    if source is None and (
        sky is None or options.spectrum or options.photons or options.fluence or options.polarization
    ):
        raise InputError("Give --source with --spectrum and --photons; or, for background alone, only --sky.")
    run = Run(instrument, [exposure for exposure in (source, sky) if exposure], options.seed)
    written, skipped = 0, Counter[str]()

    def counted(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        nonlocal written
        for chunk in chunks:
            written += len(chunk)
            skipped.update(getattr(chunk, "skipped", {}))
            yield chunk

    origin = provenance(options, inputs)
    if options.true_hits:
        write_hit_chunks(counted(run.hit_chunks(checkpoint_folder())), output)
    else:
        write_event_chunks(
            counted(_with_attitude(run.event_chunks(checkpoint_folder()), options)),
            output,
            origin,
        )

    fluence = source.photons / instrument.beam_area if source else None
    # With a sky, the events are not the source's alone.
    area = written / fluence if fluence and not sky else None
    document = {
        "file": str(output),
        "engine": instrument.engine,
        "photons": source.photons if source else 0,
        "fluence_per_cm2": fluence,
        "sky_photons": sky.photons if sky else 0,
        "events": written,
        "skipped": dict(+skipped),
        "effective_area_cm2": area,
        "provenance": origin,
    }
    facts = {"instrument": instrument.name, "engine": instrument.engine}
    if source:
        polarization = (
            f"{options.polarization} "
            f"({options.convention or default_convention(parse_source(options.source))})"
            if options.polarization
            else "none"
        )
        facts["source"] = f"{options.source}, {options.spectrum}, polarization {polarization}"
        facts["photons"] = f"{source.photons:,}, a fluence of {fluence:.4g} per cm2"
    if sky:
        facts["sky"] = f"{options.sky}, {sky.photons:,} photons"
    facts["written"] = (
        f"{written:,} {'photons with true hits' if options.true_hits else 'events'} to {output}"
    )
    if not options.true_hits:
        facts["not events"] = describe_skipped(+skipped) or "none"
    if area is not None:
        facts["effective area"] = f"{area:.4g} +- {area / math.sqrt(max(written, 1)):.2g} cm2, before any cut"
    notes = [
        *instrument.warnings,
        *(source.beam.warnings if source else ()),
        *([] if written else ["No photon gave an event."]),
    ]
    return Outcome(document, facts, notes=notes)


def _source_exposure(options: Options, instrument: Instrument) -> Illumination:
    if options.spectrum is None or (options.photons is None) == (options.fluence is None):
        raise InputError("A source needs --spectrum, and exactly one of --photons and --fluence.")
    beam = options.beam()
    start, stop = options.span()
    curve = load_light_curve(options.light_curve) if options.light_curve else flat(start, stop)
    if (options.duration or options.attitude) and (curve.time[0] < start or curve.time[-1] > stop):
        raise InputError(
            f"The light curve reaches outside the observation, {start:.15g}:{stop:.15g}. "
            "Raise --duration, or give its times within those."
        )
    if beam.source.is_on_sky and options.attitude is None:
        raise InputError("A source on the sky needs --orientation FILE.")
    photons = options.photons or max(round((options.fluence or 0) * instrument.beam_area), 1)
    return Illumination(beam, photons, curve, options.attitude)


def _sky_exposure(options: Options, instrument: Instrument) -> Illumination:
    sky = load_sky(options.sky or "")
    expected = sky.flux * instrument.beam_area * options.sky_exposure()
    return Illumination(
        sky, int(random_stream(options.seed, "sky photons").poisson(expected)), flat(*options.span())
    )


def _with_attitude(chunks: Iterable[Events], options: Options) -> Iterable[Events]:
    """For a sky alone, which is fixed to the instrument and does not follow the orientation itself."""
    return chunks if options.source or options.attitude is None else map(options.attitude.applied_to, chunks)

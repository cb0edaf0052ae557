"""Simulating a source, the background, or a whole observation."""

import logging
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from comptonpol.arguments import Interval, Number, positive
from comptonpol.data.attitude import Orientation
from comptonpol.data.events import Events, describe_skipped
from comptonpol.data.hits import Hits
from comptonpol.errors import InputError
from comptonpol.frames.conventions import default_convention
from comptonpol.frames.source import as_source
from comptonpol.io import streams
from comptonpol.io.events.reading import FilePath
from comptonpol.io.events.writing import write_event_chunks, write_hit_chunks
from comptonpol.io.output import check_writable
from comptonpol.runtime.parallel import random_stream
from comptonpol.simulation.beams import PointSource, Sky
from comptonpol.simulation.instrument import Instrument
from comptonpol.simulation.light_curves import LightCurve, flat
from comptonpol.simulation.run import Illumination, Run
from comptonpol.workflow.cache import checkpoint_folder
from comptonpol.workflow.describe import Description
from comptonpol.workflow.objects import (
    as_beam,
    as_light_curve,
    as_orientation,
    as_path,
    as_photons,
    as_simulated,
    as_sky,
)
from comptonpol.workflow.provenance import invocation, provenance
from comptonpol.workflow.references import observed_span

Chunk = TypeVar("Chunk", Events, Hits)
_NO_EVENTS = "No photon gave an event."
_log = logging.getLogger(__name__)


def simulate(
    instrument: Any,
    source: Any = None,
    spectrum: Any = None,
    *,
    photons: Number | None = None,
    fluence: Number | None = None,
    polarization: Any = None,
    convention: str | None = None,
    light_curve: Any = None,
    sky: Any = None,
    sky_scale: Number | None = None,
    duration: Number | None = None,
    orientation: FilePath | None = None,
    engine: str = "builtin",
    seed: int = 0,
    output: FilePath | None = None,
    true_hits: bool = False,
) -> Any:
    """Simulate a source, the background, or a whole observation.

    Args:
        instrument: An Instrument, its name or its file.
        source: A Source, its text or a SkyCoord. Leave it out for background alone.
        spectrum: The source's: a Spectrum, its text or a file.
        photons: How many the source throws on a disc as wide as the instrument.
        fluence: In their place: photons per cm2, over the whole spectrum.
        polarization: (fraction, angle), from 0 to 1 and in deg. By default none.
        convention: Of that angle. By default "iau" on the sky, and else "stereographic".
        light_curve: "flat:START,STOP" or "pulse:START,PEAK,STOP" in s; a file; or (times, rates). By
            default the source is steady.
        sky: A steady background: "balloon" or a file.
        sky_scale: Multiplies its brightness.
        duration: Of the observation, s, from time 0 or from the orientation's start.
        orientation: A file of the attitude against time, which a source on the sky needs.
        engine: "builtin" or "geant4".
        seed: Of all random numbers.
        output: A .fits, .tra or .csv file to write as the events come, so that none are held.
        true_hits: Write the deposits before detector effects to `output`, as CSV.

    Returns:
        The Events; or, with `output`, a Description of what was written.
    """
    arguments = dict(locals())
    path = None if output is None else as_path("output", output)
    if path:
        check_writable(path.parent)
    elif true_hits:
        raise InputError("`true_hits` are written to a file. Give `output`, which ends in .csv.")
    photons, fluence = as_photons(photons), positive("fluence", fluence, "cm-2")
    sky_scale, duration = positive("sky_scale", sky_scale, ""), positive("duration", duration, "s")
    source = None if source is None else as_source(source)
    if sky is None and sky_scale is not None:
        raise InputError("`sky_scale` goes with `sky`.")

    with streams.recorded() as files:
        instrument, attitude = as_simulated(instrument, engine), as_orientation(orientation, source)
        scene = _Scene(
            instrument, attitude, observed_span(attitude, duration), bool(duration or attitude), seed
        )
        if source is not None:
            if spectrum is None or (photons is None) == (fluence is None):
                raise InputError("A source needs `spectrum`, and exactly one of `photons` and `fluence`.")
            scene = scene.with_source(
                as_beam(source, spectrum, polarization, convention),
                photons or max(round((fluence or 0) * instrument.beam_area), 1),
                None if light_curve is None else as_light_curve(light_curve),
            )
        elif sky is None or any(
            given is not None for given in (spectrum, photons, fluence, polarization, light_curve)
        ):
            raise InputError(
                "Give `source` with `spectrum` and `photons`; or, for background alone, only `sky`."
            )
        if sky is not None:
            scene = scene.with_sky(as_sky(sky), sky_scale or 1)

    read = (*instrument.files, *files)
    if path:
        origin = provenance(arguments, read)
        return _description(scene, arguments, origin, *scene.write(path, origin, true_hits))
    events = Events.concatenate(scene.event_chunks())
    for warning in (*scene.warnings, *([] if len(events) else [_NO_EVENTS])):
        _log.warning(warning)
    return replace(events, files=read)


@dataclass(frozen=True)
class _Scene:
    instrument: Instrument
    attitude: Orientation | None
    span: Interval
    is_span_stated: bool
    seed: int
    source: Illumination | None = None
    sky: Illumination | None = None

    def with_source(self, beam: PointSource, photons: int, curve: LightCurve | None) -> "_Scene":
        (start, stop), curve = self.span, curve or flat(*self.span)
        if self.is_span_stated and (curve.time[0] < start or curve.time[-1] > stop):
            raise InputError(
                f"The light curve reaches outside the observation, {start:.15g}:{stop:.15g}. "
                "Raise `duration`, or give its times within those."
            )
        if beam.source.is_on_sky and self.attitude is None:
            raise InputError("A source on the sky needs `orientation`.")
        return replace(self, source=Illumination(beam, photons, curve, self.attitude))

    def with_sky(self, sky: Sky, scale: float) -> "_Scene":
        if not self.is_span_stated:
            raise InputError("`sky` needs the observation's length in seconds, `duration`.")
        expected = sky.flux * self.instrument.beam_area * ((self.span[1] - self.span[0]) * scale)
        photons = int(random_stream(self.seed, "sky photons").poisson(expected))
        return replace(self, sky=Illumination(sky, photons, flat(*self.span)))

    @property
    def warnings(self) -> list[str]:
        return [*self.instrument.warnings, *(self.source.beam.warnings if self.source else ())]

    @property
    def _run(self) -> Run:
        return Run(self.instrument, [light for light in (self.source, self.sky) if light], self.seed)

    def event_chunks(self) -> Iterable[Events]:
        chunks = self._run.event_chunks(checkpoint_folder())
        # A sky alone is fixed to the instrument, and does not follow the orientation itself.
        return chunks if self.source or self.attitude is None else map(self.attitude.applied_to, chunks)

    def write(self, path: Path, origin: dict[str, Any], true_hits: bool) -> tuple[int, dict[str, int]]:
        """Returns how many were written, and why the others were not."""
        written, skipped = 0, Counter[str]()

        def counted(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
            nonlocal written
            for chunk in chunks:
                written += len(chunk)
                skipped.update(getattr(chunk, "skipped", {}))
                yield chunk

        if true_hits:
            write_hit_chunks(counted(self._run.hit_chunks(checkpoint_folder())), path)
        else:
            write_event_chunks(counted(self.event_chunks()), path, origin)
        return written, dict(+skipped)


def _description(
    scene: _Scene, arguments: dict[str, Any], origin: dict[str, Any], written: int, skipped: dict[str, int]
) -> Description:
    instrument, source, sky, output = scene.instrument, scene.source, scene.sky, arguments["output"]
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
        "skipped": skipped,
        "effective_area_cm2": area,
        "provenance": origin,
    }
    facts = {"instrument": instrument.name, "engine": instrument.engine}
    if source and isinstance(beam := source.beam, PointSource):
        convention = arguments["convention"] or default_convention(beam.source)
        polarization = f"{arguments['polarization']} ({convention})" if beam.fraction else "none"
        facts["source"] = f"{beam.source}, {beam.spectrum.name}, polarization {polarization}"
        facts["photons"] = f"{source.photons:,}, a fluence of {fluence:.4g} per cm2"
    if sky:
        facts["sky"] = f"{arguments['sky']}, {sky.photons:,} photons"
    if arguments["true_hits"]:
        facts["written"] = f"{written:,} photons with true hits to {output}"
    else:
        facts |= {
            "written": f"{written:,} events to {output}",
            "not events": describe_skipped(skipped) or "none",
        }
    if area is not None:
        facts["effective area"] = f"{area:.4g} +- {area / math.sqrt(max(written, 1)):.2g} cm2, before any cut"
    notes = [*scene.warnings, *([] if written else [_NO_EVENTS])]
    return Description(document=document, facts=facts, notes=notes, invocation=invocation())

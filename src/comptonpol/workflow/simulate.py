"""Simulating a source, the background, or a whole observation."""

import logging
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from comptonpol.analysis.models.model import Model
from comptonpol.analysis.reduction.visibility import (
    as_off_axis,
    near_axis,
    planned_time,
    require_in_view,
    without_earth,
)
from comptonpol.arguments import FilePath, Number, NumberPair, Numbers, positive
from comptonpol.data.clock import to_seconds
from comptonpol.data.events import Events, describe_skipped
from comptonpol.data.exposure import Exposure
from comptonpol.data.hits import Hits
from comptonpol.data.orientation import Orientation
from comptonpol.data.phases import Ephemeris
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.findings import coded
from comptonpol.frames.conventions import default_convention
from comptonpol.frames.source import SourceLike, as_source
from comptonpol.io import streams
from comptonpol.io.cache import checkpoint_folder
from comptonpol.io.events.reading import join_in_memory
from comptonpol.io.events.writing import write_event_chunks, write_hit_chunks
from comptonpol.io.output import check_file
from comptonpol.limits import require_few_photons
from comptonpol.runtime.parallel import random_stream
from comptonpol.simulation.beams import PointSource, Sky
from comptonpol.simulation.engines.limits import Tally, limits
from comptonpol.simulation.instrument import Instrument
from comptonpol.simulation.light_curves import flat
from comptonpol.simulation.polarization_table import PolarizationTable
from comptonpol.simulation.run import Illumination, Run, lit_by
from comptonpol.workflow.brightness import as_fluence, photon_fluence, unit_hint
from comptonpol.workflow.describe import Description
from comptonpol.workflow.objects import (
    GoodTimesLike,
    InstrumentLike,
    LightCurveLike,
    SpectrumLike,
    as_beam,
    as_good_times,
    as_light_curve,
    as_orientation,
    as_path,
    as_photons,
    as_simulated,
    as_sky,
    as_sky_scale,
)
from comptonpol.workflow.polarizations import PolarizationLike, as_polarization, varying_polarization
from comptonpol.workflow.provenance import invocation, provenance
from comptonpol.workflow.record import exposure_entry, exposure_facts

Chunk = TypeVar("Chunk", Events, Hits)
_FEW_PHOTONS = 100
_log = logging.getLogger(__name__)


def simulate(
    instrument: InstrumentLike,
    source: SourceLike | None = None,
    spectrum: SpectrumLike | None = None,
    *,
    photons: Number | None = None,
    fluence: Number | None = None,
    energy_fluence: Number | None = None,
    band: NumberPair | None = None,
    polarization: PolarizationLike | None = None,
    convention: str | None = None,
    light_curve: LightCurveLike | None = None,
    fold: str | Numbers | None = None,
    sky: FilePath | None = None,
    sky_scale: Number | None = None,
    duration: Number | None = None,
    orientation: FilePath | None = None,
    good_times: GoodTimesLike | None = None,
    max_off_axis_deg: Number | None = None,
    engine: str = "builtin",
    seed: int = 0,
    output: FilePath | None = None,
    true_hits: bool = False,
) -> Any:
    """Simulate a source, the background, or a whole observation.

    Args:
        instrument: An Instrument, its name or its file.
        source: A Source, its text or a SkyCoord. Leave it out for background alone.
        spectrum: The source's spectrum: a Spectrum, its text or a file.
        photons: How many the source throws towards the sphere around the instrument.
        fluence: Photons per cm2 over the whole spectrum, in place of `photons`. For a near source, it is that
            at the origin.
        energy_fluence: The fluence in erg per cm2 within `band`, in place of `fluence`.
        band: The lowest and the highest energy of that, keV. By default the spectrum's own.
        polarization: (fraction, angle), from 0 to 1 and in deg; one of the `models` with a number for
            each parameter, or its text; or a table against time, true energy or phase, in a file or in
            memory. By default none.
        convention: The convention of its angles. By default "iau" on the sky, and else "stereographic".
        light_curve: "flat:START,STOP" or "pulse:START,PEAK,STOP" in s; a file; or (times, rates). By
            default the source is steady.
        fold: A pulsar's (epoch in s, frequency in Hz) and optionally its derivative in Hz/s, as in
            `Observation`. Photons and events then have phases.
        sky: A steady background: "balloon", "ling", "orbit" or a file.
        sky_scale: A factor on the sky's brightness.
        duration: The length of the observation, s, from time 0 or from the orientation's start.
        orientation: A file of the attitude against time, which a source on the sky needs. If it has the Earth
            and the live time, photons are lost to them.
        good_times: Record events only in these, as in `Observation`. Photons at other times are lost.
        max_off_axis_deg: Record events only while the source is this near +z, deg.
        engine: "builtin" or "geant4".
        seed: The seed of all random numbers.
        output: A .fits, .tra or .csv file to write as the events come, so that none are held.
        true_hits: Write the deposits before detector effects to `output`, as CSV.

    Returns:
        The Events; or, with `output`, a Description of what was written.
    """
    arguments = dict(locals())
    path = None if output is None else as_path("output", output)
    if path:
        check_file(path)
    elif true_hits:
        raise InputError("`true_hits` are written to a file. Give `output`, which ends in .csv.")
    photons, fluence = as_photons(photons), photon_fluence(fluence)
    if band is not None and energy_fluence is None:
        raise InputError("`band` goes with `energy_fluence`.")
    sky_scale, duration = as_sky_scale(sky_scale, sky), positive("duration", duration, "s")
    source = None if source is None else as_source(source)
    of_a_source = spectrum, photons, fluence, energy_fluence, polarization, light_curve, max_off_axis_deg

    with streams.recorded() as files:
        instrument, attitude = as_simulated(instrument, engine, source), as_orientation(orientation, source)
        clock = attitude.clock if attitude else None
        time = planned_time(attitude, duration, as_good_times(good_times, clock))
        ephemeris = None if fold is None else Ephemeris.of(fold, to_seconds(clock))
        scene = _Scene(instrument, attitude, time, seed, ephemeris)
        if source is not None:
            if spectrum is None or sum(one is not None for one in (photons, fluence, energy_fluence)) != 1:
                raise InputError(
                    "A source needs `spectrum`, and exactly one of `photons`, `fluence` and `energy_fluence`."
                )
            stated = as_polarization(polarization, clock)
            beam = as_beam(source, spectrum, stated if isinstance(stated, tuple) else (0, 0), convention)
            fluence = as_fluence(fluence, energy_fluence, band, beam.spectrum)
            scene = scene.with_source(
                beam,
                photons or max(round((fluence or 0) * beam.area(*instrument.bounding_sphere)), 1),
                None if light_curve is None else as_light_curve(light_curve, clock),
                as_off_axis(max_off_axis_deg),
                has_sky=sky is not None,
            )
            if not isinstance(stated, tuple):
                scene = scene.with_polarization(stated, convention)
        elif sky is None or any(one is not None for one in of_a_source):
            raise InputError(
                "Give `source` with `spectrum` and `photons`; or, for background alone, only `sky`."
            )
        if sky is not None:
            scene = scene.with_sky(as_sky(sky, attitude), sky_scale)

    read = (*instrument.files, *files)
    if path:
        check_file(path, [file.path for file in read])
        return _write(scene, path, arguments, provenance(arguments, read))
    events = join_in_memory(scene.event_chunks(), "Give `output`, to write them as they come.")
    for warning in scene.warnings(len(events), Tally.of(events)):
        _log.warning(warning)
    if scene.source and scene.source.polarization:
        _log.info("The polarization is %s.", scene.source.polarization.name)
    return replace(events, files=read)


@dataclass(frozen=True)
class _Scene:
    """The instrument, its attitude and time, and the photons of source and sky that fall on it."""

    instrument: Instrument
    attitude: Orientation | None
    time: Exposure | None
    """The instrument's exposure, if the observation's length is stated."""
    seed: int
    ephemeris: Ephemeris | None
    source: Illumination | None = None
    sky: Illumination | None = None
    photons: int = 0
    """The source's photons, with those that are lost."""
    light_curve: Steps | None = None
    """The source's light curve, with the times at which its photons are lost."""
    in_view: Exposure | None = None

    def with_source(
        self, beam: PointSource, photons: int, curve: Steps | None, most_deg: float | None, *, has_sky: bool
    ) -> "_Scene":
        require_few_photons(photons, "Lower `fluence`.")
        source, whole = beam.source, self.time or Exposure.over(curve.support if curve else flat(0, 1))
        (start, stop), curve = whole.asked.span, curve or whole.asked
        if curve.span[0] < start or curve.span[1] > stop:
            raise InputError(
                f"The light curve reaches outside the observation, {start:.15g}:{stop:.15g}. "
                "Raise `duration`, or give its times within those."
            )
        if source.is_on_sky and self.attitude is None:
            raise InputError("A source on the sky needs `orientation`.")
        time = require_in_view(near_axis(whole, source, self.attitude, most_deg), source)
        in_view = without_earth(time, source, self.attitude)
        scene = replace(
            self, time=self.time and time, photons=photons, light_curve=curve, in_view=self.time and in_view
        )
        if not in_view.lost:
            return replace(scene, source=Illumination(beam, photons, curve, self.attitude))
        if not (seen := curve * in_view.live):
            if not has_sky:
                why = "hidden behind the Earth" if curve * time.live else "outside the good time"
                raise InputError(
                    f"The source {source} is never visible: it is {why} while it shines. Choose other times."
                )
            return replace(scene, source=Illumination(beam, 0, curve, self.attitude))
        share = min(seen.total / curve.total, 1)
        arriving = random_stream(self.seed, "photons in view").binomial(photons, share)
        return replace(scene, source=Illumination(beam, int(arriving), seen, self.attitude))

    def with_polarization(self, given: Model | PolarizationTable, convention: str | None) -> "_Scene":
        """The scene with a model or a table for the polarization of its source."""
        light = self.source
        assert light and self.light_curve and isinstance(light.beam, PointSource)
        varying = varying_polarization(
            given, light.beam, self.light_curve, light.light_curve, convention, self.ephemeris
        )
        return replace(self, source=replace(light, polarization=varying))

    def with_sky(self, sky: Sky, scale: float) -> "_Scene":
        if self.time is None:
            raise InputError("`sky` needs the observation's length in seconds, `duration`.")
        expected = sky.flux * self.instrument.beam_area * (self.time.live.total * scale)
        require_few_photons(expected, "Lower `duration` or `sky_scale`.")
        photons = int(random_stream(self.seed, "sky photons").poisson(expected))
        return replace(self, sky=lit_by(sky, photons, self.time.live, self.attitude))

    def warnings(self, written: int, tally: Tally) -> list[str]:
        warnings = [*self.instrument.warnings, *(self.attitude.warnings if self.attitude else ())]
        warnings += limits(self.instrument, tally) if written else ["No photon gave an event."]
        if 0 < self.photons < _FEW_PHOTONS and (hint := unit_hint(self.fluence)):
            warnings.append(f"The source has only {self.photons} photons.{hint}")
        if self.source and self.source.photons == 0:
            warnings.append(
                "The source is never visible while it shines, so the events are the background's alone."
            )
        return [*warnings, *(warning for light in self.run.illuminations for warning in light.beam.warnings)]

    @property
    def fluence(self) -> float | None:
        return self.photons / self.source.beam.area(*self.instrument.bounding_sphere) if self.source else None

    @property
    def run(self) -> Run:
        return Run(self.instrument, [light for light in (self.source, self.sky) if light], self.seed)

    def event_chunks(self) -> Iterable[Events]:
        chunks = self.run.event_chunks(checkpoint_folder())
        # A sky that is fixed to the instrument does not follow the orientation itself.
        if self.attitude and not any(light.orientation for light in self.run.illuminations):
            chunks = map(self.attitude.applied_to, chunks)
        if ephemeris := self.ephemeris:
            chunks = (replace(chunk, phase=ephemeris.phases(chunk["time"])) for chunk in chunks)
        beam = self.source.beam if self.source and not (self.sky or self.source.polarization) else None
        fraction = beam.fraction if isinstance(beam, PointSource) else None
        good_time = self.time.live if self.time else None
        return (replace(chunk, good_time=good_time, true_fraction=fraction) for chunk in chunks)


def _write(scene: _Scene, path: Path, arguments: Mapping[str, Any], origin: dict[str, Any]) -> Description:
    """Write the scene's events or hits as they come, and describe them. `arguments` are `simulate`'s."""
    written, skipped, tally = 0, Counter[str](), Tally()

    def counted(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        nonlocal written, tally
        for chunk in chunks:
            written += len(chunk)
            skipped.update(getattr(chunk, "skipped", {}))
            tally += Tally.of(chunk) if isinstance(chunk, Events) else Tally()
            yield chunk

    if arguments["true_hits"]:
        write_hit_chunks(counted(scene.run.hit_chunks(checkpoint_folder())), path)
    else:
        write_event_chunks(counted(scene.event_chunks()), path, origin)

    instrument, source, sky, output = scene.instrument, scene.source, scene.sky, arguments["output"]
    fluence = scene.fluence
    # With a sky, the events are not the source's alone.
    area = written / fluence if fluence and not sky else None
    document = {
        "file": str(output),
        "engine": instrument.engine,
        "photons": scene.photons,
        "fluence_per_cm2": fluence,
        "sky_photons": sky.photons if sky else 0,
        "events": written,
        "skipped": dict(+skipped),
        "effective_area_cm2": area,
        "exposure": exposure_entry(scene.in_view or scene.time),
        "provenance": origin,
    }
    facts = {"instrument": instrument.name, "engine": instrument.engine}
    if source and isinstance(beam := source.beam, PointSource):
        convention = arguments["convention"] or default_convention(beam.source)
        stated = source.polarization.name if source.polarization else arguments["polarization"]
        polarization = f"{stated} ({convention})" if beam.fraction or source.polarization else "none"
        if source.polarization:
            document["polarization"] = source.polarization.name
        facts["source"] = f"{beam.source}, {beam.spectrum.name}, polarization {polarization}"
        facts["photons"] = f"{scene.photons:,}, a fluence of {fluence:.4g} per cm2"
    if sky:
        facts["sky"] = f"{arguments['sky']}, {sky.photons:,} photons"
    facts |= exposure_facts(scene.in_view or scene.time)
    if arguments["true_hits"]:
        facts["written"] = f"{written:,} photons with true hits to {output}"
    else:
        facts["written"] = f"{written:,} events to {output}"
        facts["not events"] = describe_skipped(+skipped) or "none"
    if area is not None:
        which = "for any deposit" if arguments["true_hits"] else "before any cut"
        facts["effective area"] = f"{area:.4g} +- {area / math.sqrt(max(written, 1)):.2g} cm2, {which}"
    notes = scene.warnings(written, tally)
    return Description(document=document, facts=facts, general=coded("input", notes), invocation=invocation())

"""What an analysis reports of its observation: the events, the time and the background."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from comptonpol.analysis.checks.limits import COUNTS_PER_BIN
from comptonpol.analysis.checks.off_intervals import interval_warnings
from comptonpol.analysis.checks.pulses import pulse_warnings
from comptonpol.analysis.inputs import FitInputs
from comptonpol.analysis.results.overview import LightCurveSegment
from comptonpol.analysis.samples.references import References
from comptonpol.data.background import Background
from comptonpol.data.events import describe_skipped
from comptonpol.findings import Finding
from comptonpol.frames.conventions import working_basis
from comptonpol.workflow.backgrounds import describe_background
from comptonpol.workflow.event_counts import background_entry, exposure_entry, exposure_facts, reading_facts
from comptonpol.workflow.light_curve import pulses_outside, source_counts, whole_light_curve
from comptonpol.workflow.observation import Observation
from comptonpol.workflow.view import View

_FEWEST_CYCLES = 100


@dataclass(frozen=True, eq=False)
class Account:
    """It holds none of the events on source."""

    document: dict[str, Any]
    facts: dict[str, str]
    background: Background | None
    background_kind: str
    light_curve: Sequence[LightCurveSegment]
    off_intervals: int
    has_events_outside: bool
    """Whether any lie outside `on`, where a pulse could be."""

    @classmethod
    def of(cls, observation: Observation, view: View) -> "Account":
        events, background, exposures = (
            view.events,
            view.background,
            (view.exposure, observation.off_exposure),
        )
        census = {
            "read": observation.read,
            "skipped": dict(events.skipped),
            "on_source": view.counts,
            "left_out": dict(view.left_out),
            "notes": events.notes,
        }
        losses = (("skipped", events.skipped), ("left out for", view.left_out))
        facts = {
            "events": f"{observation.read:,} read, {view.counts:,} on source"
            + "".join(f"; {word} {describe_skipped(counts)}" for word, counts in losses if counts),
            **exposure_facts(*exposures),
            "background": "",
            **reading_facts(events, *([background.events] if background else [])),
        }
        return cls(
            {"events": census, "exposure": exposure_entry(*exposures)},
            facts,
            background,
            "off-source events" if observation.off else "off-pulse events" * bool(observation.off_phase),
            whole_light_curve(observation, view),
            len(observation.off or ()),
            bool(observation.on) and observation.read > view.counts + sum(view.left_out.values()),
        )

    def completed(
        self, references: References | None, twins: str | None
    ) -> tuple[dict[str, Any], dict[str, str]]:
        """The JSON and the facts, with the background as the analysis found it."""
        document = self.document | {
            "checked": self._checked(references) | {"missed-pulse": self.has_events_outside}
        }
        if twins is not None:
            return document | {"background": None, "self_background": twins}, self.facts | {
                "background": f"from the observation itself: {twins}"
            }
        background, census = self.background, None
        if background is not None:
            is_fitted = background.is_free
            if references:
                background = replace(
                    background, scale=references.background_scale, scale_error=references.scale_error
                )
            census = {**(background_entry(background) or {}), "is_scale_fitted": is_fitted}
        words = describe_background(background, self.background_kind) + ", as fitted" * bool(
            references and references.scale_fit
        )
        return document | {"background": census}, self.facts | {"background": words}

    def _checked(self, references: References | None) -> dict[str, bool]:
        """Whether the off intervals held enough events for each of their checks."""
        if not (self.background and self.off_intervals):
            return {"background-rate": False, "off-azimuth": False}
        rate, size = (
            self.background.rate,
            len(references.background if references else self.background.events),
        )
        return {
            "background-rate": bool(rate and rate.degrees_of_freedom),
            "off-azimuth": size >= COUNTS_PER_BIN * max(self.off_intervals, 2),
        }


def missed_pulses(observation: Observation, view: View) -> Iterator[Finding]:
    return pulse_warnings(pulses_outside(observation, view), observation.off, source_counts(view))


def observation_warnings(observation: Observation, view: View, inputs: FitInputs) -> Iterator[Finding]:
    yield from missed_pulses(observation, view)
    if view.background and observation.off:
        # Ready-made azimuths have their meaning only in the frame of the analysis.
        is_ready_made = view.background.events.azimuth is not None
        background = inputs.background if is_ready_made and inputs.background else view.background
        basis = working_basis(view.track.mean) if inputs.source.is_on_sky and view.track else inputs.basis
        yield from interval_warnings(background, observation.off, basis, view.counts)
    if observation.ephemeris and view.live and inputs.timeline and inputs.timeline.is_placed:
        cycles = observation.ephemeris.frequency * view.live.total
        if cycles < _FEWEST_CYCLES:
            yield Finding(
                "slow-phases",
                f"The observation spans only {cycles:.3g} cycles of `fold` while the instrument turns, so "
                "each phase has attitudes of its own, which can fake a polarization. Use `time_bins`, or "
                "give each phase as `on`.",
            )

"""What the instrument makes of this source: its simulated events."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from comptonpol.analysis.samples.direction import check_direction
from comptonpol.analysis.samples.guessed_layout import guess_layout
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.arguments import listed, number, require_kind, with_error
from comptonpol.data.attitude import has_attitude, in_frame_of, in_instrument_frame
from comptonpol.data.clock import Clock
from comptonpol.data.events import READ_FIRST, Events
from comptonpol.data.layout import Layout
from comptonpol.data.origins import InputFile
from comptonpol.data.repeats import share_events, without_repeats
from comptonpol.errors import InputError
from comptonpol.frames.conventions import Basis, working_angle, working_basis
from comptonpol.frames.source import Source, as_source
from comptonpol.physics.spectra import Spectrum
from comptonpol.runtime.arrays import thinned

MAX_SEPARATION_DEG = 1.0
MIN_REFERENCE_EVENTS = 100
_DISTANCE_TOLERANCE = 0.02


@dataclass(frozen=True, eq=False, repr=False)
class Response:
    """Reference events for one source direction. `simulate_response` and `make_response` give one.

    The events are kept, not a histogram of them, because the best cuts and bins depend on the observation.

    Attributes:
        source: The direction for which it serves.
        unpolarized: The unpolarized run; None for an ideal polarimeter.
        polarized: The fully polarized runs.
        warnings: Sentences on what may be wrong with it.
    """

    source: Source
    unpolarized: Events | None
    polarized: tuple[Events, ...] = ()
    polarized_angles: tuple[float | None, ...] = ()
    """In the working basis, rad; None where unknown. Those of `opposite` follow."""
    warnings: tuple[str, ...] = ()
    fluence: float | None = None
    """Of the unpolarized run, photons per cm2, where it is known."""
    stated_source: Source | None = None
    """The place on the sky that was asked for, if `source` is its mean direction in the instrument frame."""
    files: tuple[InputFile, ...] = ()
    stated_layout: Layout | None = None
    """Of the instrument that was simulated."""
    spectrum: Spectrum | None = None
    """Of the photons that `fluence` counts, where it is known."""
    opposite: tuple[Events, ...] = ()
    """The simulator's runs at right angles to `polarized`. Unless it was measured, the unpolarized run is
    the sum of all four.
    """
    polarized_fraction: float = 1.0
    """Of the beam in the polarized runs."""
    polarized_fraction_error: float | None = None
    """Its standard error. None if no fraction was stated, and the beam is assumed to be fully polarized."""
    energy_warnings: tuple[str, ...] = ()
    """Those of `warnings` that depend on the photons' energies, and so lapse with another spectrum."""

    @classmethod
    def from_events(
        cls,
        unpolarized: Events,
        source: Any,
        *,
        polarized: Sequence[Events] | Events = (),
        polarized_angles_deg: Sequence[float | None] | None = None,
        convention: str | None = None,
        polarized_fraction: Any = None,
    ) -> "Response":
        """From simulations of the source, with its direction and spectrum, and no background.

        Args:
            unpolarized: An unpolarized run. For a source on the sky, all runs carry the observation's
                attitudes.
            source: A Source, its text or a SkyCoord.
            polarized: Fully polarized runs. Without one, results are uncorrected.
            polarized_angles_deg: Their angles, deg. They are optional, and let two runs 45 deg apart also
                correct a turn of the angle.
            convention: Of those angles.
            polarized_fraction: Of the beam in the polarized runs: a number, or (fraction, its error). By
                default 1, if the runs bear that out.
        """
        source, runs = as_source(source), [unpolarized, *listed(polarized)]
        fraction, error = beam_fraction(polarized_fraction, len(runs) - 1)
        for index, run in enumerate(runs):
            require_kind("polarized" if index else "unpolarized", run, Events, hint=READ_FIRST)
            check_polarization(run, fraction if index else 0)
        unpolarized, *polarized = (in_frame_of(without_repeats(run), source, convention) for run in runs)
        angles = angles_of_runs(polarized_angles_deg, len(polarized))
        warnings = [warning for run in (unpolarized, *polarized) for warning in _check_run(run, source)]
        # The simulator's unpolarized run is the sum of its polarized ones.
        distinct = polarized if unpolarized.true_fraction == 0 else [unpolarized, *polarized]
        for first, second in itertools.combinations(distinct, 2):
            if share_events(first, second, in_one_frame=not source.is_on_sky):
                raise InputError(f"{first.name} and {second.name} hold the same events. Give each run once.")
        radians = tuple(
            None if angle is None else working_angle(source, angle, convention) for angle in angles
        )
        is_known = bool(polarized) and all(run.true_fraction is not None for run in polarized)
        files = tuple(file for run in runs for file in run.files)
        return cls(
            source,
            unpolarized,
            tuple(polarized),
            radians,
            tuple(warnings),
            files=files,
            polarized_fraction=fraction,
            # The simulator's own files state their fraction.
            polarized_fraction_error=0.0 if error is None and is_known else error,
        )

    @classmethod
    def ideal(cls, source: Any) -> "Response":
        """A polarimeter that accepts all azimuths alike and measures every event exactly.

        Args:
            source: A Source, its text or a SkyCoord.
        """
        return cls(as_source(source), None)

    @property
    def runs(self) -> tuple[Events, ...]:
        """The unpolarized run and then the polarized ones."""
        return () if self.unpolarized is None else (self.unpolarized, *self.polarized, *self.opposite)

    def with_runs(self, runs: Iterable[Events], **changes: Any) -> Self:
        """One for each of `runs`."""
        (unpolarized, *others), stated = runs, len(self.polarized)
        polarized, opposite = tuple(others[:stated]), tuple(others[stated:])
        return replace(self, unpolarized=unpolarized, polarized=polarized, opposite=opposite, **changes)

    def on_clock(self, clock: Clock | None) -> Self:
        """With its runs' times on that clock. They matter only for a source on the sky."""
        if not self.source.is_on_sky or clock is None or all(run.clock in (None, clock) for run in self.runs):
            return self
        return self.with_runs(run.on_clock(clock) for run in self.runs)

    def enlarged(self, kept: float, kept_of_data: float) -> "Response | None":
        """A larger response, if cuts that keep those shares of it and of the data call for one."""
        return None

    @property
    def is_summed(self) -> bool:
        """Whether the unpolarized run is the simulator's, and the sum of the others."""
        return bool(self.opposite) and self.runs[0].true_fraction == 0

    @property
    def has_true_energies(self) -> bool:
        return bool(self.runs) and all(run.true_energy is not None for run in self.runs)

    @property
    def effective_area_cm2(self) -> float | None:
        """For all Compton events, cm2."""
        return len(self.runs[0]) / self.fluence if self.fluence else None

    @cached_property
    def scatters(self) -> tuple[Scatters, ...]:
        basis = working_basis(self.source)
        each = [
            replace(Scatters.of(run, basis), true_energy=run.true_energy, variance=run.variance)
            for run in self.runs
        ]
        return (*(replace(one, row=np.arange(len(one), dtype=np.int32)) for one in each[:1]), *each[1:])

    @cached_property
    def layout(self) -> Layout | None:
        """None if the unpolarized run has no sites in the instrument frame."""
        run = self.unpolarized
        if run is None or run.sites is None or (self.source.is_on_sky and not has_attitude(run)):
            return None
        if self.stated_layout is not None:
            return self.stated_layout
        sites = in_instrument_frame(thinned(run), self.source).sites
        return guess_layout(sites.position) if sites else None

    def basis_for(self, source: Source) -> Basis:
        """The axes for events from `source`, which must be the response's direction or all but."""
        separation = source.separation_deg(self.source)
        if source.is_on_sky != self.source.is_on_sky:
            raise InputError(
                f"The response was made for {self.source}, not {source}. Give the source in that frame."
            )
        if separation > MAX_SEPARATION_DEG:
            raise InputError(
                f"The response was made for {self.source}, {separation:.1f} deg from the source {source}; "
                f"it serves within {MAX_SEPARATION_DEG:g} deg. Make a response for this direction."
            )
        own, other = self.source.distance or math.inf, source.distance or math.inf
        if not math.isclose(own, other, rel_tol=_DISTANCE_TOLERANCE):
            made, given = ("far away" if cm == math.inf else f"at {cm:g} cm" for cm in (own, other))
            raise InputError(
                f"The response was made for a source {made}, and this one is {given}. Give both the same "
                "distance."
            )
        return working_basis(self.source).carried_to(source)

    def __repr__(self) -> str:
        if self.unpolarized is None:
            return f"<Response: ideal, {self.source}>"
        runs = " + ".join(f"{len(run):,}" for run in self.runs[1:]) or "no"
        return f"<Response: {self.source}, {len(self.unpolarized):,} unpolarized and {runs} polarized events>"


def angles_of_runs(angles_deg: Any, runs: int) -> list[float | None]:
    """In degrees, and None where unknown."""
    if angles_deg is None:
        return [None] * runs
    given = list(angles_deg) if getattr(angles_deg, "ndim", 0) else listed(angles_deg)
    angles = [None if angle is None else number("polarized_angles_deg", angle, "deg") for angle in given]
    if len(angles) != runs or not all(math.isfinite(angle or 0) for angle in angles):
        raise InputError(f"Give one finite angle for each of the {runs} polarized runs.")
    return angles


def beam_fraction(polarized_fraction: Any, runs: int) -> tuple[float, float | None]:
    """The fraction of the beam in the polarized runs, and its error; or 1 and None if none is stated."""
    if polarized_fraction is None:
        return 1.0, None
    fraction, error = with_error("polarized_fraction", polarized_fraction)
    if not (0 < fraction <= 1 and 0 <= error < fraction / 3):
        raise InputError(
            "`polarized_fraction` must be above 0 and at most 1, and any error below a third of it: give "
            "0.58 for 58 %, and 0.58:0.02 for 58 +- 2 %."
        )
    if (fraction < 1 or error) and not runs:
        raise InputError(
            "`polarized_fraction` is that of the runs given as `polarized`. Give those, or drop it."
        )
    return fraction, error


def check_polarization(run: Events, needed: float) -> None:
    if run.true_fraction is not None and not math.isclose(run.true_fraction, needed):
        cure = "State it as `polarized_fraction`." if needed and run.true_fraction else "Are two swapped?"
        raise InputError(
            f"{run.name} was simulated with a polarization of {run.true_fraction:g}, and is given as "
            f"`{'polarized' if needed else 'unpolarized'}`. That needs a run with {needed:g}. {cure}"
        )


def check_size(run: Events) -> None:
    if len(run) < MIN_REFERENCE_EVENTS:
        raise InputError(
            f"There are {len(run)} events in {run.name}, too few for a reference. "
            "Simulate at least ten times as many events as the observation has."
        )


def _check_run(run: Events, source: Source) -> list[str]:
    check_size(run)
    check = check_direction(run, source)
    if check.significance < 5 or check.separation_deg <= MAX_SEPARATION_DEG:
        return []
    finding = (
        f"The events in {run.name} come from {check.best}, {check.separation_deg:.1f} deg from the source "
        f"{source}. Correct the source's direction, or simulate the references for it."
    )
    # A wide ARM peak can sit a few degrees off by itself, but then it is nearly as high at the source.
    if check.height_ratio < 0.85:
        raise InputError(finding)
    return [finding]

"""One polarization from several results. Equations are in docs/method.md."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import chdtrc

from comptonpol.analysis.checks.limits import RARE
from comptonpol.analysis.results.constancy import Constancy
from comptonpol.analysis.results.histogram import GoodnessOfFit
from comptonpol.analysis.results.result import Forecast, Result
from comptonpol.analysis.samples.fingerprint import overlap
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.uncertainty.matching import POLARIZED_FRACTION, STATED_CAUSES, Correction
from comptonpol.analysis.uncertainty.tail import Tail, gaussian_mdp
from comptonpol.analysis.verdict import Estimate, Reporting, result_of
from comptonpol.findings import Finding
from comptonpol.runtime.arrays import Array

# The sample whose events cause each part of a covariance.
_CAUSES = {
    "counts": "events",
    "background": "background",
    "unpolarized": "unpolarized",
    "polarized": "polarized",
    "spectrum": "events",
}
# Nothing tells whether two runs have their position, spectrum or calibration from one place.
_ALWAYS_SHARED = "stated"
_CAUSES |= dict.fromkeys(STATED_CAUSES, _ALWAYS_SHARED)


@dataclass(frozen=True, eq=False)
class Member:
    """One run's result."""

    name: str
    result: Result
    rotation: Array
    """Of its (q, u), into the combination's convention."""
    samples: Mapping[str, str]
    """Their sketches."""
    floor: float

    @property
    def stokes(self) -> Array:
        return self.rotation @ (self.result.q, self.result.u)

    @cached_property
    def parts(self) -> dict[str, Array]:
        """Its covariance by cause, in the combination's convention."""
        stated: Mapping[str, Any] = self.result.covariance_parts or {}
        return {
            name: self.rotation @ stated.get(name, np.zeros((2, 2))) @ self.rotation.T for name in _CAUSES
        }

    @cached_property
    def null_parts(self) -> dict[str, Array]:
        """Without polarization the calibration adds nothing. The rest is scaled to give the run's own MDP."""
        parts = self.parts | dict.fromkeys(("polarized", POLARIZED_FRACTION), np.zeros((2, 2)))
        statistical, systematic = np.sum(list(parts.values()), axis=0), self.result.systematic_error**2
        own = np.trace(statistical) / 2
        growth = self.result.mdp99_closed_form / gaussian_mdp(statistical + systematic * np.eye(2))
        factor = np.clip(((own + systematic) * growth**2 - systematic) / own, 0.1, 10)
        return {name: factor * part for name, part in parts.items()}

    def parts_at(self, stokes: Array) -> dict[str, Array]:
        relative = (self.result.calibration_error or 0) / (self.result.calibration or 1)
        return self.null_parts | {"polarized": relative**2 * np.outer(stokes, stokes)}

    def shares(self, other: "Member", sample: str) -> float:
        if other is self or sample == _ALWAYS_SHARED:
            return 1.0
        return overlap(self.samples, other.samples, sample) if self.overlaps_in_energy(other) else 0.0

    def overlaps_in_energy(self, other: "Member") -> bool:
        """The sketches do not tell, since they are of the samples before any cut."""
        lows, highs = np.transpose([one.result.selection.energy or (0, math.inf) for one in (self, other)])
        return bool(lows.max() < highs.min())


@dataclass(frozen=True, eq=False)
class Combination:
    method: str
    members: Sequence[Member]

    def result(self, convention: str, north_error: float) -> Result:
        stokes = self._weights @ np.concatenate([one.stokes for one in self.members])
        calibration, error = (
            self._mean([getattr(one.result, name) or default for one in self.members])
            for name, default in (("calibration", 1), ("calibration_error", 0))
        )
        fitted, null = (
            Correction.stated(value, self._combined(parts), calibration, error)
            for value, parts in (
                (stokes, [one.parts for one in self.members]),
                (np.zeros(2), [one.null_parts for one in self.members]),
            )
        )
        counts, background, source = (
            sum(getattr(one.result, name) for one in self.members)
            for name in ("counts", "background_counts", "source_counts")
        )
        is_calibrated = self.members[0].result.calibration is not None

        def forecast_with(systematic_error: float) -> Forecast:
            mdp = Tail().mdp(null.widened(systematic_error))
            return Forecast(
                method=self.method,
                mdp99=mdp,
                mdp99_error=None,
                mdp99_closed_form=mdp,
                mdp99_analytic=None,
                calibration=calibration if is_calibrated else None,
                calibration_error=error if is_calibrated else None,
                counts=counts,
                background_counts=background,
                source_counts=source,
                source_counts_error=self._source_counts_error,
                selection=self._selection,
                systematic_error=systematic_error,
                _findings=(),
                _trials=None,
            )

        test, floor = self.constancy, self.floor
        goodness = GoodnessOfFit(test.statistic, test.degrees_of_freedom, test.p_value)
        estimate = Estimate(fitted.about, fitted, null, Tail(), None, 0.0, goodness)
        return result_of(
            Reporting(convention, floor, north_error=north_error), estimate, self._findings(), forecast_with
        )

    @cached_property
    def constancy(self) -> Constancy:
        """Equation 15.4. A systematic or stated error cancels only between runs with the same references."""
        count, sizes = len(self.members), self._systematic_errors
        systematic = self._overlaps["unpolarized"] * np.minimum.outer(sizes, sizes) ** 2
        overlaps = self._overlaps | {_ALWAYS_SHARED: self._overlaps["unpolarized"]}
        joint = self._joint([one.parts for one in self.members], overlaps)
        covariance = sum(joint.values()) + np.kron(systematic, np.eye(2))
        steps = np.kron(np.diff(np.eye(count), axis=0), np.eye(2))
        differences = steps @ np.concatenate([one.stokes for one in self.members])
        statistic = float(differences @ np.linalg.solve(steps @ covariance @ steps.T, differences))
        return Constancy(statistic, 2 * count - 2, float(chdtrc(2 * count - 2, statistic)), count)

    @property
    def dilution(self) -> float:
        """The share by which the mean falls short, through the background's noise in the source counts.

        A run's (q, u) is its modulation over those counts, and its weight goes as their square.
        """
        results = [one.result for one in self.members]
        return self._mean(
            [max(one.source_counts_error**2 - one.source_counts, 0) / one.source_counts**2 for one in results]
        )

    @property
    def floor(self) -> float:
        return self._mean([one.floor for one in self.members])

    @property
    def shares_of_weight(self) -> Array:
        return np.einsum("iji->j", self._weights.reshape(2, -1, 2)) / 2

    @cached_property
    def _overlaps(self) -> dict[str, Array]:
        return {
            sample: _as_correlations(
                [[one.shares(other, sample) for other in self.members] for one in self.members]
            )
            for sample in set(_CAUSES.values())
        }

    @staticmethod
    def _joint(parts: Sequence[Mapping[str, Array]], overlaps: Mapping[str, Array]) -> dict[str, Array]:
        """By cause, the covariance of all runs' (q, u) in a row: equation 15.2."""
        joint = {}
        for name, sample in _CAUSES.items():
            roots = np.vstack([_root(own[name]) for own in parts])
            joint[name] = np.kron(overlaps[sample], np.ones((2, 2))) * (roots @ roots.T)
        return joint

    @property
    def _systematic_errors(self) -> Array:
        return np.array([one.result.systematic_error for one in self.members])

    @cached_property
    def _weights(self) -> Array:
        """Equation 15.3, shape (2, 2 n). A run's own estimate must not decide its weight."""
        first = self._weights_at(np.zeros(2)) @ np.concatenate([one.stokes for one in self.members])
        return self._weights_at(first)

    def _weights_at(self, stokes: Array) -> Array:
        """An error that all runs share favours none of them."""
        own = np.multiply.outer(self._systematic_errors**2 - self._systematic_errors.min() ** 2, np.eye(2))
        each = [one.parts_at(stokes) for one in self.members]
        for name, sample in _CAUSES.items():
            parts = np.array([one[name] for one in each])
            sizes = np.trace(parts, axis1=1, axis2=2)
            common = self._overlaps[sample].min() * sizes.min() / np.maximum(sizes, 1e-300)
            own += parts * (1 - common * (sample != "events"))[:, None, None]
        inverses = np.linalg.inv(own)
        return np.linalg.solve(inverses.sum(axis=0), np.hstack(list(inverses)))

    def _combined(self, parts: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
        return {
            name: self._weights @ joint @ self._weights.T
            for name, joint in self._joint(parts, self._overlaps).items()
            if joint.any() or name not in STATED_CAUSES
        }

    def _mean(self, values: Sequence[float] | Array) -> float:
        return float(self.shares_of_weight @ values)

    @property
    def _source_counts_error(self) -> float:
        return math.hypot(*(one.result.source_counts_error for one in self.members))

    @property
    def _selection(self) -> Selection:
        """The narrowest cuts that hold every run's."""
        cuts = [one.result.selection.to_dict() for one in self.members]
        energies, angles = ([one[name] for one in cuts] for name in ("energy", "scatter_angle_deg"))
        return Selection(
            energy=(min(low for low, _ in energies), max(high or math.inf for _, high in energies)),
            scatter_angle_deg=(np.min(angles), np.max(angles)),
            arm_deg=max(one["arm_deg"] for one in cuts),
            min_distance=min(one["min_distance"] for one in cuts),
        )

    def _findings(self) -> Iterator[Finding]:
        for member in self.members:
            for one in member.result.findings:
                text = f"{member.name}: {replace(one, method=None).message}"
                yield Finding(
                    one.code, text, one.method and self.method, subject=member.name, is_mended=one.is_mended
                )
        # Nothing tells whether two runs suffer from one fault, so their errors do not average down.
        if (failed := self._mean(self._systematic_errors) ** 2 - self.floor**2) > 1e-12:
            yield Finding(
                "inherited", "the runs have failed checks of their own.", self.method, math.sqrt(failed)
            )
        if self.constancy.p_value < RARE:
            yield Finding(
                "varying-polarization",
                f"the runs do not agree on one polarization (p = {self.constancy.p_value:.1g}), so this is "
                "only their weighted mean. Quote them apart.",
                self.method,
            )


def _root(matrix: Array) -> Array:
    values, axes = np.linalg.eigh(matrix)
    return axes * np.sqrt(np.maximum(values, 0)) @ axes.T


def _as_correlations(rough: Sequence[Sequence[float]]) -> Array:
    """Overlaps that were estimated pair by pair need not fit together."""
    root = _root(np.array(rough))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return root @ root.T

"""A plugin for 3ML, the Multi-Mission Maximum Likelihood framework. It needs the extra `threeml`."""

import logging
from functools import lru_cache
from typing import Any

import numpy as np

try:
    from astromodels import LinearPolarization, StokesPolarization
    from threeML import PluginPrototype
except ImportError as error:
    raise ImportError("comptonpol.threeml needs threeML: pip install 'comptonpol[threeml]'.") from error

from comptonpol.errors import InputError
from comptonpol.frames.source import parse_source
from comptonpol.runtime.arrays import Array
from comptonpol.workflow.combine import SAME_SOURCE_DEG
from comptonpol.workflow.files import ResponseLike
from comptonpol.workflow.likelihoods import Likelihoods, joint_fit
from comptonpol.workflow.observation import Observation

__all__ = ["PolarizationLike"]

_USUAL_BOUNDS, _WIDE_BOUNDS = (0, 180), (-180, 360)
_log = logging.getLogger(__name__)


class _Evaluation:
    """The plugins that 3ML has asked so far for one value of its model.

    3ML adds its plugins' ln L, which would count an error that they share once for each. So each plugin gives
    what it adds to the joint ln L of those before it, and their sum is the joint ln L of all.
    """

    def __init__(self) -> None:
        self.start()

    def start(self) -> None:
        self._stokes: dict[Likelihoods, Array] = {}
        self._values: list[float] = []
        self._statistic = 0.0

    def added_by(self, likelihoods: Likelihoods, stokes: Array, values: list[float]) -> float:
        """What a plugin adds, if its source has that mean (q, u) and parameters of those values."""
        if likelihoods in self._stokes or values != self._values:
            self.start()
        self._stokes[likelihoods], self._values, before = stokes, values, self._statistic
        self._statistic = _joint_fit(tuple(self._stokes)).statistic(np.array(list(self._stokes.values())))
        return (before - self._statistic) / 2


_evaluation, _joint_fit = _Evaluation(), lru_cache(maxsize=64)(joint_fit)


class PolarizationLike(PluginPrototype):  # type: ignore[misc]
    """The likelihood of a point source's polarization and spectrum, with the errors of all references.

    Args:
        name: The plugin's, for 3ML.
        observation: The events and their background.
        response: As in `analyse`.
        source_name: Of the model's point source, if it has several.
        with_spectrum: Whether the events constrain the model's spectrum too. By default they do wherever the
            response and the observation allow it.
        options: Others of `analyse`, such as `method`, `selection` and `systematic_floor`.

    Attributes:
        analysis: Our own Analysis of the same data. Read its warnings: 3ML shows none.
    """

    def __init__(
        self,
        name: str,
        observation: Observation,
        response: ResponseLike | None = None,
        *,
        source_name: str | None = None,
        with_spectrum: bool | None = None,
        **options: Any,
    ) -> None:
        super().__init__(name, {})
        self._likelihoods = Likelihoods.of(observation, response, with_spectrum, options)
        self.analysis = self._likelihoods.analysis
        self._source_name = source_name
        self._source: Any = None
        self._angles: list[Any] = []
        self._parameters: list[Any] = []
        for warning in self.analysis.warnings:
            _log.warning("%s: %s", name, warning)

    def set_model(self, likelihood_model_instance: Any) -> None:
        """Take the model, as 3ML asks. An angle that is bounded at 0 and 180 deg is freed to pass them.

        Args:
            likelihood_model_instance: An astromodels Model.
        """
        sources = likelihood_model_instance.point_sources
        names = [name for name in sources if self._source_name in (None, name)]
        if len(names) != 1:
            raise InputError(f"Give `source_name` as one of the model's point sources: {', '.join(sources)}.")
        self._source = source = sources[names[0]]
        self._parameters = list(source.parameters.values())
        _evaluation.start()
        if self.analysis.document["convention"] == "iau":
            ours = parse_source(self.analysis.document["source"])
            apart = ours.separation_deg(
                parse_source(f"icrs:{source.position.get_ra()},{source.position.get_dec()}")
            )
            if apart > SAME_SOURCE_DEG:
                raise InputError(
                    f"The model's {names[0]} lies {apart:.1f} deg from {ours}. Give both one place."
                )
        angles = (getattr(component.polarization, "angle", None) for component in source.components.values())
        self._angles = [angle for angle in angles if hasattr(angle, "bounds")]
        for angle in self._angles:
            _free_to_pass_the_ends(angle)

    def get_log_like(self) -> float:
        """ln L of the model as it stands, up to a constant."""
        # 3ML's results hold a copy of the model, in which an angle outside 0 to 180 deg would be clipped.
        for angle in self._angles:
            if angle.free and angle.bounds == _WIDE_BOUNDS:
                angle.value %= 180
        likelihoods, energies = self._likelihoods, self._likelihoods.energies
        components = list(self._source.components.values())
        fluxes = np.array([component.shape(energies) for component in components])
        counts = fluxes * likelihoods.weights
        shares = counts / counts.sum() if counts.sum() > 0 else np.full(counts.shape, 1 / counts.size)
        each = [
            _stokes_of(one.polarization, energies) @ own for one, own in zip(components, shares, strict=True)
        ]
        values = [parameter.value for parameter in self._parameters]
        polarization = _evaluation.added_by(likelihoods, np.sum(each, axis=0), values)
        return polarization + likelihoods.of_spectrum(fluxes.sum(axis=0))

    def inner_fit(self) -> float:
        """ln L as `get_log_like` gives it, in which the nuisance parameters are already profiled."""
        return self.get_log_like()

    def get_number_of_data_points(self) -> int:
        """The number of events that are fitted."""
        return round(self._likelihoods.dataset.counts)


def _free_to_pass_the_ends(angle: Any) -> None:
    """Let a fit's angle pass 0 and 180 deg. A sampler must stay within them, as 3ML clips what it reports."""
    ends = [getattr(angle.prior, name, None) for name in ("lower_bound", "upper_bound")]
    is_bounded = all(end is not None for end in ends)
    if is_bounded and not all(0 <= getattr(end, "value", 0) <= 180 for end in ends):
        raise InputError(
            f"The prior of {angle.path} must lie within 0 to 180 deg, or 3ML reports a wrong angle. For one "
            "near those ends, sample q and u with StokesPolarization."
        )
    if angle.bounds in (_USUAL_BOUNDS, _WIDE_BOUNDS):
        angle.bounds = _WIDE_BOUNDS if angle.prior is None or is_bounded else _USUAL_BOUNDS


def _stokes_of(polarization: Any, energies: Array) -> Array:
    """The (q, u) of an astromodels polarization, shape (2, energies)."""

    def values(parameter: Any) -> Array:
        return np.broadcast_to(
            parameter(energies) if callable(parameter.value) else parameter.value, energies.shape
        )

    if isinstance(polarization, LinearPolarization):
        double = 2 * np.radians(values(polarization.angle))
        return values(polarization.degree) / 100 * np.array([np.cos(double), np.sin(double)])
    if isinstance(polarization, StokesPolarization):
        return np.array([values(polarization.Q), values(polarization.U)])
    return np.zeros((2, len(energies)))

"""A plugin for 3ML, the Multi-Mission Maximum Likelihood framework. It needs the extra `threeml`."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, lru_cache, partial
from typing import Any, TypeAlias

import numpy as np
from astropy.units import Quantity

try:
    from astromodels import (
        IndependentVariable,
        LinearPolarization,
        StokesPolarization,
        use_astromodels_memoization,
    )
    from astromodels.core.model_parser import ShapeParser, SourceParser
    from threeML import PluginPrototype
except ImportError as error:
    raise ImportError("comptonpol.threeml needs threeML: pip install 'comptonpol[threeml]'.") from error

from comptonpol.analysis.fitting.energy_dependence import Expected
from comptonpol.errors import InputError
from comptonpol.frames.source import parse_source
from comptonpol.runtime.arrays import Array
from comptonpol.workflow.combine import SAME_SOURCE_DEG
from comptonpol.workflow.files import ResponseLike
from comptonpol.workflow.likelihoods import SHARES, JointFit, Likelihoods
from comptonpol.workflow.observation import Observation

__all__ = ["PolarizationLike"]

Values: TypeAlias = Sequence[Any] | Array
_USUAL_BOUNDS, _WIDE_BOUNDS = (0, 180), (-180, 360)
# Without `on`, an observation runs from its first event to its last, and so is a little shorter than its tag.
_LENGTH_SLACK = 0.02
# Where a model has no flux at all, a mean that is weighted by the flux still needs a value.
_FAINTEST = 1e-100
_log = logging.getLogger(__name__)


class _Evaluation:
    """The plugins that 3ML has asked so far for one value of its model.

    3ML adds its plugins' ln L, which would count an error that they share once for each. So each plugin gives
    what it adds to the joint ln L of those before it, and their sum is the joint ln L of all.
    """

    def __init__(self) -> None:
        self.start()

    def start(self) -> None:
        self._expected: dict[Likelihoods, Expected] = {}
        self._values: list[float] = []
        self._statistic = 0.0

    def added_by(self, likelihoods: Likelihoods, expected: Expected, values: list[float]) -> float:
        """What a plugin adds, if it would measure that of a model whose parameters have those values."""
        if likelihoods in self._expected or values != self._values:
            self.start()
        self._expected[likelihoods], self._values, before = expected, values, self._statistic
        self._statistic = _joint_fit(tuple(self._expected)).statistic(list(self._expected.values()))
        return (before - self._statistic) / 2


_evaluation, _joint_fit = _Evaluation(), lru_cache(maxsize=64)(JointFit)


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
        tag: For a model that changes in time: (variable, value), or (variable, start, stop) for the mean over
            the observation. The variable is an astromodels IndependentVariable.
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
        self._parameters = list(likelihood_model_instance.parameters.values())
        if any(one.has_auxiliary_variable and ".polarization." in one.path for one in self._parameters):
            _keep_links_of_polarizations()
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
        likelihoods, (live, source) = self._likelihoods, self._tagged_values()
        expected = likelihoods.expected(
            partial(self._emission, source), are_counts_equal=len(source) == 1 or bool(likelihoods.times)
        )
        # A linked parameter follows the tags, and so differs between plugins within one evaluation.
        values = [one.value for one in self._parameters if not one.has_auxiliary_variable]
        polarization = _evaluation.added_by(likelihoods, expected, values)
        if likelihoods.folding is None:
            return polarization
        flux, _ = self._emission(live, likelihoods.energies)
        return polarization + likelihoods.of_spectrum(flux.mean(axis=0))

    def inner_fit(self) -> float:
        """ln L as `get_log_like` gives it, in which the nuisance parameters are already profiled."""
        return self.get_log_like()

    def get_number_of_data_points(self) -> int:
        """The number of events that are fitted."""
        return round(self._likelihoods.dataset.counts)

    def _tagged_values(self) -> tuple[Values, Values]:
        """The values of the tag's variable over which the spectrum is averaged, and the polarization."""
        self._require_tag()
        if self.tag is None:
            return [None], [None]
        variable, start, stop = self.tag
        if stop is None:
            return [start], [start]
        start, stop = (float(Quantity(end, variable.unit).value) for end in (start, stop))
        if not (start < stop and variable.unit.is_equivalent("s")):
            raise InputError(
                f"The `tag` of {self.name} must be an interval of time with its start first, and a variable "
                "whose unit is one of time. For another variable, tag the plugin with one value."
            )
        if (times := self._likelihoods.times) is None:
            return (even := start + (stop - start) * SHARES), even
        first, last = np.divide(times.span, seconds := variable.unit.to("s"))
        # The variable may count from another zero than the events' clock, such as a trigger.
        if math.isclose(last - first, stop - start, rel_tol=_LENGTH_SLACK):
            zero = (first + last - start - stop) / 2
        elif start <= first and last <= stop:
            zero = 0
        else:
            raise InputError(
                f"The `tag` of {self.name} runs from {start:.12g} to {stop:.12g} {variable.unit}, and its "
                f"observation from {first:.12g} to {last:.12g}. Give the observation that interval as `on`."
            )
        return times.live / seconds - zero, times.source / seconds - zero

    def _require_tag(self) -> None:
        """Without a tag, the model would be taken wherever another plugin left its variable."""
        variables = [
            one.auxiliary_variable[0]
            for one in self._parameters
            if one.has_auxiliary_variable and one.path.startswith(f"{self._source.name}.")
        ]
        variables = [one for one in variables if isinstance(one, IndependentVariable)]
        if variables and not (self.tag and any(one is self.tag[0] for one in variables)):
            raise InputError(
                f"The model depends on {variables[0].name}, and {self.name} has no `tag` with that variable. "
                f"Set its tag to ({variables[0].name}, start, stop), or to ({variables[0].name}, value)."
            )

    def _emission(self, values: Values, energies: Array) -> tuple[Array, Array]:
        """The source's flux and its q + iu, with a row for each of those values of the tag's variable."""
        if self.tag is None:
            rows = [_emission_of(self._source, energies)]
        else:
            variable, rows = self.tag[0], []
            before = variable.value
            # As astromodels does for a tag: its cache of functions' values does not follow the variable.
            with use_astromodels_memoization(False):
                for value in values:
                    variable.value = value
                    rows.append(_emission_of(self._source, energies))
            variable.value = before
        return np.array([flux for flux, _ in rows]), np.array([stokes for _, stokes in rows])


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


@cache
def _keep_links_of_polarizations() -> None:
    """Make astromodels keep the links of a polarization's parameters when it copies a model.

    Version 2.6 loses them. 3ML's results hold such a copy, so they would lack the parameters of a link's law,
    and give their samples to the parameters that follow.
    """
    parse = SourceParser._parse_spectral_component

    def with_links(parser: Any, name: str, definition: Mapping[str, Any]) -> Any:
        root = f"{parser._source_name}.spectrum.{name}.polarization"
        for path, linked in _linked_in(root, definition.get("polarization", {})):
            ((function, parameters),) = linked["law"].items()
            law = ShapeParser(parser._source_name).parse(name, function, parameters)
            variable = linked["value"].removeprefix("f(").removesuffix(")")
            parser.links.append({"parameter_path": path, "law": law, "variable": variable})
        return parse(parser, name, definition)

    SourceParser._parse_spectral_component = with_links


def _linked_in(path: str, definition: Mapping[str, Any]) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """The path and the definition of each linked parameter, in a part of a model as astromodels stores it."""
    if "law" in definition:
        yield path, definition
        return
    for name, part in definition.items():
        if isinstance(part, Mapping):
            yield from _linked_in(f"{path}.{name}", part)


def _emission_of(source: Any, energies: Array) -> tuple[Array, Array]:
    """The flux of all a point source's components at those energies, and the q + iu of their sum."""
    components = source.components.values()
    fluxes = np.array([one.shape(energies) for one in components])
    stokes = [_stokes_of(one.polarization, energies) for one in components]
    weights = np.maximum(fluxes, _FAINTEST)
    return np.maximum(fluxes.sum(axis=0), _FAINTEST), np.average(stokes, axis=0, weights=weights)


def _stokes_of(polarization: Any, energies: Array) -> Array:
    """The q + iu of an astromodels polarization at those energies."""

    def values(parameter: Any) -> Array:
        # A parameter's value is a function of energy, or else a number.
        value = parameter.value
        return np.broadcast_to(value(energies) if callable(value) else value, energies.shape)

    if isinstance(polarization, LinearPolarization):
        return values(polarization.degree) / 100 * np.exp(2j * np.radians(values(polarization.angle)))
    if isinstance(polarization, StokesPolarization):
        return values(polarization.Q) + 1j * values(polarization.U)
    return np.zeros(len(energies), complex)

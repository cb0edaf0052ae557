"""The keys of result.json that are read back, with their types. Any others are let pass."""

from dataclasses import MISSING, replace
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    create_model,
    model_validator,
)

from comptonpol.analysis.results.constancy import Constancy
from comptonpol.analysis.results.curves import Truth
from comptonpol.analysis.results.model_forecast import ModelForecast
from comptonpol.analysis.results.models import ModelResult, Posterior
from comptonpol.analysis.results.result import Forecast, Matrix, Result
from comptonpol.analysis.results.spectrum import SpectrumFit
from comptonpol.analysis.results.systematic import Systematic
from comptonpol.analysis.samples.bins import TRUE_ENERGY
from comptonpol.arguments import Interval
from comptonpol.findings import UNLISTED, Finding, coded

# A method's name becomes part of the names of files.
MethodName = Annotated[str, Field(pattern=r"^\w+$")]
# So does a model's, which can be in any script.
ModelName = Annotated[str, Field(pattern=r"^[\w\-[^\x00-\x7f]]+$")]


class _Keys(BaseModel):
    # The models of `_keys_of` have types that no JSON has, so only their subclasses can be built.
    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)


class SelectionKeys(_Keys):
    energy: tuple[float, float | None]
    scatter_angle_deg: Interval
    arm_deg: float
    min_distance: float


class BootstrapKeys(_Keys):
    fraction_interval: Interval
    upper_limit: float


def _keys_of(kind: type[Forecast | ModelResult | ModelForecast | Posterior]) -> type[_Keys]:
    """A model with the types and the defaults of the fields that `to_dict` writes."""
    definitions: dict[str, Any] = {
        one.name: (one.type, ... if one.default is MISSING else one.default) for one in kind._stored_fields()
    }
    return create_model(f"{kind.__name__}Fields", __base__=_Keys, **definitions)


class ForecastKeys(_keys_of(Forecast)):  # type: ignore[misc]
    """The fields of a Forecast. Only those are named that a file holds in another form, or within limits."""

    mdp99: PositiveFloat
    # A table of Stokes points has no counts.
    counts: int | float | None
    background_counts: float | None
    source_counts: float | None
    source_counts_error: float | None
    selection: SelectionKeys
    systematic_error: NonNegativeFloat = 0.0


class ResultKeys(ForecastKeys, _keys_of(Result)):  # type: ignore[misc]
    """The fields of a Result, in the same way."""

    covariance: tuple[tuple[NonNegativeFloat, float], tuple[float, NonNegativeFloat]]
    bootstrap: BootstrapKeys | None
    systematic: Systematic | None
    # Files of the first release lack these.
    covariance_parts: dict[str, Matrix] | None = None
    verdict: str | None = None
    significance: float | None = None
    lower_limit: float | None = None


class FindingKeys(_Keys):
    code: str
    method: str | None
    message: str
    is_mended: bool | None = None

    def as_finding(self, *, is_note: bool) -> Finding:
        text = self.message.removeprefix(f"{self.method}: ")
        finding = Finding(self.code, text, self.method, is_note=is_note, is_mended=bool(self.is_mended))
        return with_implied_mending(finding) if self.is_mended is None else finding


def with_implied_mending(finding: Finding) -> Finding:
    """The finding of a file that lacks the key `is_mended`. There, one that is not mended states its size."""
    is_mendable = finding.code in ("dead-channels", "threshold", "cut", "ordering", "bin-groups")
    return replace(finding, is_mended=is_mendable and "could fake" not in finding.message)


class WarningKeys(_Keys):
    warnings: tuple[str, ...]
    findings: tuple[FindingKeys, ...] | None = None
    notes: tuple[FindingKeys, ...] = ()

    def all_findings(self) -> tuple[Finding, ...]:
        if self.findings is None:
            return tuple(coded(UNLISTED, self.warnings))
        return (
            *(one.as_finding(is_note=False) for one in self.findings),
            *(one.as_finding(is_note=True) for one in self.notes),
        )


class BinKeys(WarningKeys):
    time: Interval | None = None
    energy: Interval | None = None
    phase: Interval | None = None
    true_energy: Interval | None = None
    results: dict[MethodName, ResultKeys]
    failed: dict[MethodName, str]
    spectrum: SpectrumFit | None = None

    @property
    def row(self) -> tuple[str, Interval | None] | None:
        """The axis along which the bin lies, and in a grid its band of energy."""
        if self.true_energy:
            return TRUE_ENERGY, None
        if self.time or self.phase:
            return "time" if self.time else "phase", self.energy
        return ("energy", None) if self.energy else None


class PosteriorKeys(_keys_of(Posterior)):  # type: ignore[misc]
    """The fields of a Posterior, but for its samples."""


class ModelKeys(WarningKeys, _keys_of(ModelResult)):  # type: ignore[misc]
    """The fields of a ModelResult."""

    posterior: PosteriorKeys | None = None

    @model_validator(mode="after")
    def _has_all_of_each_parameter(self) -> Self:
        tables = [self.intervals, self.errors]
        if self.posterior:
            tables += [self.posterior.medians, self.posterior.intervals, self.posterior.priors]
        if self.ranges.keys() - self.parameters.keys() or any(set(one) != set(self.ranges) for one in tables):
            raise ValueError("its lists of parameters differ")
        return self


class ModelForecastKeys(WarningKeys, _keys_of(ModelForecast)):  # type: ignore[misc]
    """The fields of a ModelForecast."""

    @model_validator(mode="after")
    def _has_all_of_each_parameter(self) -> Self:
        if not self.intervals.keys() == self.errors.keys() == self.ranges.keys() <= self.parameters.keys():
            raise ValueError("its lists of parameters differ")
        return self

    def as_forecast(self, name: str) -> ModelForecast:
        own = {one.name: getattr(self, one.name) for one in ModelForecast._stored_fields()}
        return ModelForecast(name=name, **own, _findings=self.all_findings())


class ProvenanceKeys(_Keys):
    versions: dict[str, str] = {}
    options: dict[str, Any] = {}
    inputs: dict[str, str] = {}


class RunKeys(WarningKeys):
    source: str
    provenance: ProvenanceKeys = ProvenanceKeys()
    samples: dict[str, Annotated[str, Field(pattern=r"^([0-9a-f]{12})*$")]] = {}
    simulated: Truth | None = None
    checked: dict[str, bool] = {}


class SensitivityKeys(RunKeys):
    results: dict[MethodName, ForecastKeys] = Field(min_length=1)
    models: dict[ModelName, ModelForecastKeys] = {}


class MeasurementKeys(RunKeys):
    convention: str
    results: dict[MethodName, ResultKeys] = Field(min_length=1)
    bins: list[BinKeys] = []
    bins_covariance: dict[MethodName, list[list[float | None]]] = {}
    models: dict[ModelName, ModelKeys] = {}


class FitKeys(MeasurementKeys):
    constancy: dict[str, dict[str, Constancy | None]] = {}
    spectrum: SpectrumFit | None = None


class CombinationKeys(MeasurementKeys):
    constancy: dict[MethodName, Constancy]
    bins_constancy: dict[str, dict[str, Constancy | None]] = {}

"""The keys of result.json that are read back, with their types. Any others are let pass."""

from dataclasses import replace
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat, PositiveFloat

from comptonpol.analysis.results.constancy import Constancy
from comptonpol.analysis.results.curves import Truth
from comptonpol.analysis.results.histogram import GoodnessOfFit
from comptonpol.analysis.results.result import Matrix
from comptonpol.analysis.results.spectrum import SpectrumFit
from comptonpol.analysis.results.systematic import Systematic
from comptonpol.analysis.uncertainty.minuit import Minos
from comptonpol.arguments import Interval
from comptonpol.findings import UNLISTED, Finding, coded

# A method's name becomes part of the names of files.
MethodName = Annotated[str, Field(pattern=r"^\w+$")]


class _Keys(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)


class SelectionKeys(_Keys):
    energy: tuple[float, float | None]
    scatter_angle_deg: Interval
    arm_deg: float
    min_distance: float


class BootstrapKeys(_Keys):
    fraction_interval: Interval
    upper_limit: float


class ForecastKeys(_Keys):
    mdp99: PositiveFloat
    mdp99_error: float | None
    mdp99_closed_form: float
    mdp99_analytic: float | None
    calibration: float | None
    calibration_error: float | None
    counts: int | float
    background_counts: float
    source_counts: float
    source_counts_error: float
    selection: SelectionKeys
    systematic_error: NonNegativeFloat = 0.0


class ResultKeys(ForecastKeys):
    fraction: float
    fraction_interval: Interval
    angle_deg: float
    angle_interval_deg: Interval
    q: float
    u: float
    covariance: tuple[tuple[NonNegativeFloat, float], tuple[float, NonNegativeFloat]]
    covariance_parts: dict[str, Matrix] | None = None
    electric_vector: tuple[float, float, float] | None
    upper_limit: float
    p_value: float
    p_value_closed_form: float
    detected: bool
    verdict: str | None = None
    significance: float | None = None
    lower_limit: float | None = None
    raw_fraction: float
    raw_angle_deg: float
    offset: Interval
    goodness_of_fit: GoodnessOfFit
    minos: Minos | None
    bootstrap: BootstrapKeys | None
    systematic: Systematic | None
    is_linear_fit: bool = False
    time_average: str = "counts"
    brightness_constancy: Constancy | None = None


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
    results: dict[MethodName, ResultKeys]
    failed: dict[MethodName, str]
    spectrum: SpectrumFit | None = None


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


class FitKeys(RunKeys):
    convention: str
    results: dict[MethodName, ResultKeys] = Field(min_length=1)
    bins: list[BinKeys] = []
    constancy: dict[str, dict[str, Constancy | None]] = {}
    spectrum: SpectrumFit | None = None


class CombinationKeys(RunKeys):
    convention: str
    results: dict[MethodName, ResultKeys] = Field(min_length=1)
    constancy: dict[MethodName, Constancy]

"""All methods' results for one observation or forecast."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from comptonpol.analysis.results.binned import BinnedResult, bin_blocks
from comptonpol.analysis.results.constancy import Constancy
from comptonpol.analysis.results.curves import Truth
from comptonpol.analysis.results.histogram import GoodnessOfFit
from comptonpol.analysis.results.model_forecast import ModelForecast
from comptonpol.analysis.results.models import ModelResult, model_blocks
from comptonpol.analysis.results.outcome import Outcome, finding_keys
from comptonpol.analysis.results.overview import Overview
from comptonpol.analysis.results.result import Forecast
from comptonpol.analysis.results.spectrum import SpectrumFit
from comptonpol.display.blocks import Block, Grid, Sentence
from comptonpol.errors import InputError
from comptonpol.findings import Finding, HasFindings

if TYPE_CHECKING:
    from astropy.table import Table


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Analysis(Outcome):
    """The results of all methods, which print as on the command line.

    `analyse`, `sensitivity`, `combine` and `read_analysis` return one.

    Attributes:
        results: A Result for each method, the most sensitive first; from `sensitivity`, a Forecast.
        bins: A BinnedResult for each axis ("time", "energy" or "phase") and method. A grid adds axes
            such as "time at 100 to 300 keV", and `true_energy_bins` add "true_energy".
        models: A ModelResult for each model that was asked for, by its name; from `sensitivity`, a
            ModelForecast.
        spectrum: The spectrum that `fit_spectrum` found, with its `name`, `parameters`, `errors`,
            `fluence_per_cm2` and `goodness_of_fit`. Otherwise None.
        constancy: Each method's test of one polarization for all the runs of a combination.
        warnings: Sentences on what may be wrong, the most harmful first.
        findings: A Finding for each warning, with its `code`.
        notes: The Findings that are of no consequence.
        dead_channels: The dead channels found in the data, as text to add to the instrument's file; or None.
        facts: What went in and what was assumed, as text by label.
    """

    results: Mapping[str, Forecast]
    bins: Mapping[str, Mapping[str, BinnedResult]] = field(default_factory=dict)
    models: Mapping[str, ModelResult | ModelForecast] = field(default_factory=dict)
    overview: Callable[[], Overview] | None = None
    """A function that makes the light curve, spectrum and ARM histograms, which only a figure needs."""
    _points: object = None
    """The run's Stokes points or their file, to which `combine` fits models."""
    caption: str = ""
    """Words to add to the title of each figure."""

    @property
    def dead_channels(self) -> str | None:
        return (self.document.get("mending") or {}).get("dead_channels")

    @property
    def spectrum(self) -> SpectrumFit | None:
        if not (keys := self.document.get("spectrum")):
            return None
        return SpectrumFit(**keys | {"goodness_of_fit": GoodnessOfFit(**keys["goodness_of_fit"])})

    @property
    def constancy(self) -> dict[str, Constancy]:
        tests = self.document["constancy"] if "runs" in self.document else {}
        return {method: Constancy(**test) for method, test in tests.items()}

    def to_table(self, content: str = "results") -> "Table":
        """An astropy table that writes as FITS, as ECSV, and as LaTeX for a paper.

        Args:
            content: "results" has a row for each method, and then one for each bin of each method. With bins,
                its column `axis` is "whole", "time", "energy", "phase" or "true_energy". "models" compares
                the models, with a row for each. "parameters" has a row for each of their parameters.
        """
        from comptonpol.analysis.results.model_tables import MODEL_TABLES
        from comptonpol.analysis.results.table import results_table

        about = [f"Source: {self.document['source']}" + (self.caption and f" ({self.caption})")]
        models = list(self._fitted_models.values())
        if content == "results":
            about += [f"The model {one.headline()}" for one in models]
            return results_table(list(self.results.values()), self._binned, self.warnings, about)
        if content not in MODEL_TABLES:
            raise InputError(
                f"There is no table {content!r}. Choose from results, {', '.join(MODEL_TABLES)}."
            )
        if not models:
            raise InputError("This analysis has no fitted models. Give `models` to `analyse`.")
        return MODEL_TABLES[content](models, self.warnings, about)

    @property
    def _truth(self) -> Truth | None:
        keys = self.document.get("simulated")
        return Truth(keys["fraction"], keys["angle_deg"]) if keys else None

    @property
    def _fitted_models(self) -> dict[str, ModelResult]:
        return {name: one for name, one in self.models.items() if isinstance(one, ModelResult)}

    @property
    def _binned(self) -> list[BinnedResult]:
        return [binned for by_method in self.bins.values() for binned in by_method.values()]

    def _blocks(self) -> list[Block]:
        """What went in, the methods side by side, the verdict of the first, and its bins."""
        return [
            *super()._blocks(),
            self._side_by_side(),
            Sentence(next(iter(self.results.values())).headline(), is_bold=True),
            *(block for by_method in self.bins.values() for block in bin_blocks(list(by_method.values()))),
            *self._model_blocks(),
        ]

    def _model_blocks(self) -> list[Block]:
        if fitted := list(self._fitted_models.values()):
            return model_blocks(fitted)
        return [block for forecast in self.models.values() for block in forecast._blocks()]

    def _side_by_side(self) -> Grid:
        summaries = [result.summary() for result in self.results.values()]
        rows = [[label, *(summary.get(label, "") for summary in summaries)] for label in summaries[0]]
        return Grid(rows, ["", *self.results])

    def _all_findings(self) -> Sequence[Finding]:
        owners: list[HasFindings] = [*self.results.values(), *self._binned, *self.models.values()]
        return [*self.general, *(finding for owner in owners for finding in owner._findings)]

    def _content(self) -> Mapping[str, Any]:
        content = {**self.document, "results": {name: one.to_dict() for name, one in self.results.items()}}
        if self.bins:
            content["bins"] = [entry for axis in self.bins for entry in self._bin_entries(axis)]
            # A combination's `constancy` is that of its runs.
            content["bins_constancy" if "runs" in content else "constancy"] = {
                axis: {name: one.constancy and asdict(one.constancy) for name, one in by_method.items()}
                for axis, by_method in self.bins.items()
            }
        if joint := {
            one.method: one.covariance.tolist() for one in self._binned if one.covariance is not None
        }:
            content["bins_covariance"] = joint
        if self.models:
            content["models"] = {
                name: one.to_dict() | finding_keys(self._worded(one._findings))
                for name, one in self.models.items()
            }
        return content

    def _bin_entries(self, axis: str) -> Iterator[dict[str, Any]]:
        by_method = list(self.bins[axis].values())
        spectra, band = by_method[0].spectra, by_method[0].band
        for index, ends in enumerate(by_method[0].bins):
            results = {one.method: result for one in by_method if (result := one.results[index])}
            yield {
                by_method[0].axis: ends,
                **({"energy": band} if band else {}),
                **({"spectrum": (own := spectra[index]) and asdict(own)} if spectra else {}),
                "results": {method: result.to_dict() for method, result in results.items()},
                "failed": {one.method: self._spelt(why) for one in by_method if (why := one.failed[index])},
                **finding_keys(self._worded(one for result in results.values() for one in result._findings)),
            }

"""Gamma-ray polarimetry with Compton telescopes. The names in `__all__` are public; all else is internal."""

import importlib
from typing import TYPE_CHECKING, Any

from comptonpol.version import __version__

if TYPE_CHECKING:
    from comptonpol import models
    from comptonpol.analysis.results.analysis import Analysis
    from comptonpol.analysis.results.binned import BinnedResult
    from comptonpol.analysis.results.model_forecast import ModelForecast
    from comptonpol.analysis.results.models import ModelResult, Posterior
    from comptonpol.analysis.results.result import Forecast, Result
    from comptonpol.analysis.results.scan import Scan
    from comptonpol.analysis.samples.response import Response
    from comptonpol.analysis.samples.selection import Selection
    from comptonpol.data.background import Background
    from comptonpol.data.events import Events
    from comptonpol.errors import InputError
    from comptonpol.findings import Finding
    from comptonpol.frames.source import Source
    from comptonpol.io.instruments.loading import read_instrument
    from comptonpol.physics.spectra import Spectrum
    from comptonpol.report.plotting import plot
    from comptonpol.runtime.cluster import on_cluster
    from comptonpol.simulation.instrument import Instrument
    from comptonpol.workflow.analyse import analyse
    from comptonpol.workflow.combine import combine
    from comptonpol.workflow.cosima import write_cosima_runs
    from comptonpol.workflow.demo import demo
    from comptonpol.workflow.describe import Description, describe
    from comptonpol.workflow.design.scan import scan
    from comptonpol.workflow.files import read_events, read_response, write_events, write_response
    from comptonpol.workflow.fit import fit, fit_bins
    from comptonpol.workflow.observation import Observation
    from comptonpol.workflow.reports import read_analysis, write_report
    from comptonpol.workflow.responses import make_response, simulate_response
    from comptonpol.workflow.sensitivity import forecast, sensitivity
    from comptonpol.workflow.simulate import simulate

__all__ = [
    "Analysis",
    "Background",
    "BinnedResult",
    "Description",
    "Events",
    "Finding",
    "Forecast",
    "InputError",
    "Instrument",
    "ModelForecast",
    "ModelResult",
    "Observation",
    "Posterior",
    "Response",
    "Result",
    "Scan",
    "Selection",
    "Source",
    "Spectrum",
    "__version__",
    "analyse",
    "combine",
    "demo",
    "describe",
    "fit",
    "fit_bins",
    "forecast",
    "make_response",
    "models",
    "on_cluster",
    "plot",
    "read_analysis",
    "read_events",
    "read_instrument",
    "read_response",
    "scan",
    "sensitivity",
    "simulate",
    "simulate_response",
    "write_cosima_runs",
    "write_events",
    "write_report",
    "write_response",
]

# Loaded on first use, so that the command line starts at once.
_MODULES = {
    "analysis.results.analysis": ["Analysis"],
    "analysis.results.binned": ["BinnedResult"],
    "analysis.results.model_forecast": ["ModelForecast"],
    "analysis.results.models": ["ModelResult", "Posterior"],
    "analysis.results.result": ["Forecast", "Result"],
    "analysis.results.scan": ["Scan"],
    "analysis.samples.response": ["Response"],
    "analysis.samples.selection": ["Selection"],
    "data.background": ["Background"],
    "data.events": ["Events"],
    "errors": ["InputError"],
    "findings": ["Finding"],
    "frames.source": ["Source"],
    "io.instruments.loading": ["read_instrument"],
    "physics.spectra": ["Spectrum"],
    "report.plotting": ["plot"],
    "runtime.cluster": ["on_cluster"],
    "simulation.instrument": ["Instrument"],
    "workflow.analyse": ["analyse"],
    "workflow.combine": ["combine"],
    "workflow.cosima": ["write_cosima_runs"],
    "workflow.demo": ["demo"],
    "workflow.describe": ["Description", "describe"],
    "workflow.files": ["read_events", "read_response", "write_events", "write_response"],
    "workflow.fit": ["fit", "fit_bins"],
    "workflow.observation": ["Observation"],
    "workflow.reports": ["read_analysis", "write_report"],
    "workflow.responses": ["make_response", "simulate_response"],
    "workflow.design.scan": ["scan"],
    "workflow.sensitivity": ["forecast", "sensitivity"],
    "workflow.simulate": ["simulate"],
}


def __getattr__(name: str) -> Any:
    if name == "models":
        return importlib.import_module(f"{__name__}.models")
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

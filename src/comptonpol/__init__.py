"""Gamma-ray polarimetry with Compton telescopes. The names in `__all__` are public; all else is internal."""

import importlib
from typing import TYPE_CHECKING, Any

from comptonpol.version import __version__

if TYPE_CHECKING:
    from comptonpol.analysis.binned import fit_bins
    from comptonpol.analysis.fit import fit
    from comptonpol.analysis.forecast import forecast
    from comptonpol.analysis.results.binned import BinnedResult
    from comptonpol.analysis.results.result import Forecast, Result
    from comptonpol.analysis.samples.response import Response
    from comptonpol.analysis.samples.selection import Selection
    from comptonpol.data.background import Background
    from comptonpol.data.events import Events
    from comptonpol.errors import InputError
    from comptonpol.frames.source import Source
    from comptonpol.io.events.reading import read_events, read_response
    from comptonpol.io.events.writing import write_events, write_response
    from comptonpol.report.figures import plot

__all__ = [
    "Background",
    "BinnedResult",
    "Events",
    "Forecast",
    "InputError",
    "Response",
    "Result",
    "Selection",
    "Source",
    "__version__",
    "fit",
    "fit_bins",
    "forecast",
    "plot",
    "read_events",
    "read_response",
    "write_events",
    "write_response",
]

# Loaded on first use, so that the command line starts at once.
_MODULES = {
    "data.background": ["Background"],
    "analysis.fit": ["fit"],
    "analysis.forecast": ["forecast"],
    "analysis.binned": ["BinnedResult", "fit_bins"],
    "analysis.samples.response": ["Response"],
    "analysis.results.result": ["Forecast", "Result"],
    "analysis.samples.selection": ["Selection"],
    "errors": ["InputError"],
    "data.events": ["Events"],
    "frames.source": ["Source"],
    "io.events.reading": ["read_events", "read_response"],
    "io.events.writing": ["write_events", "write_response"],
    "report.figures": ["plot"],
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

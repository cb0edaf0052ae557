"""`plot`: a figure of anything that has one, or one of its panels."""

from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from comptonpol.analysis.results.analysis import Analysis
from comptonpol.analysis.results.binned import BinnedResult
from comptonpol.analysis.results.curves import Truth
from comptonpol.analysis.results.models import ModelResult
from comptonpol.analysis.results.overview import Overview
from comptonpol.analysis.results.result import Forecast, Result
from comptonpol.analysis.results.scan import Scan
from comptonpol.arguments import require_kind
from comptonpol.errors import InputError
from comptonpol.io.stored.posteriors import file_name
from comptonpol.report import bins, drawing, figures, light_curve, models, overview, panels, scan
from comptonpol.report.posterior import draw_posterior
from comptonpol.simulation.instrument import Instrument

Subject = Forecast | BinnedResult | ModelResult | Instrument
Panels = dict[str, Callable[[Axes], None] | str]
"""The function that draws each panel, or the reason why it cannot be drawn, by the panel's name."""

_NOT_KEPT = "it was not stored. Keep figures.json beside result.json, or run the analysis again"
_NO_CURVE = f"either the data have no time, true energy or phase to draw it along, or {_NOT_KEPT}"
_NO_SCAN = f"either the model has no single rate or step to scan, or {_NOT_KEPT}"
_NO_TRIALS = "the analysis had none. Run it again with `trials` of 200 or more"
_NO_BOOTSTRAP = (
    "it needs `trials` and a likelihood's maximum, so bins, linear fits and combinations have none"
)


class ShownOnce(Figure):
    """A figure that closes when shown. A notebook shows a cell's last value, and then every open figure."""

    def _repr_mimebundle_(self, **_: object) -> None:
        import matplotlib.pyplot as plt

        if "inline" in matplotlib.get_backend():
            plt.close(self)


def plot(
    result: Analysis | Forecast | BinnedResult | ModelResult | Scan | Instrument,
    panel: str | None = None,
    *,
    ax: Axes | None = None,
    method: str | None = None,
) -> Any:
    """Draw a result, its bins, a model, a forecast, a scan or an instrument. A notebook shows it once.

    Args:
        result: A Result, a BinnedResult, a ModelResult, a Forecast, an Analysis, a Scan or an Instrument.
        panel: One panel in place of the whole figure. A Result has "counts", "modulation", "residuals",
            "contours", "stokes", "trials" and "bootstrap". An Analysis has those, and "light-curve",
            "spectrum", "arm" and, with a fitted spectrum, "spectrum-fit". A BinnedResult has "fraction" and
            "angle". A ModelResult has those two, "q", "u" and "scan", and the whole figure "posterior". A
            Forecast has "trials", or for an array of counts "mdp". An Instrument has its views along "x",
            "y" and "z". A Scan has a whole figure along each coordinate, by default its first.
        ax: The matplotlib axes on which to draw that panel. By default those of a new figure.
        method: Which method of an Analysis to draw. By default its first.

    Returns:
        The new matplotlib Figure, or `ax` if that was given.
    """
    import matplotlib.pyplot as plt

    require_kind("result", result, Result, BinnedResult, ModelResult, Forecast, Analysis, Scan, Instrument)
    require_kind("panel", panel, str, optional=True, hint="Give axes as `ax`.")
    require_kind("ax", ax, Axes, optional=True)
    if isinstance(result, Scan):
        if ax is not None or method is not None:
            raise InputError(
                "A scan draws whole figures. Drop `ax` and `method`, or plot from its `to_table()`."
            )
        along = _scan_drawing(result, panel)
        along(figure := plt.figure(FigureClass=ShownOnce, layout="constrained"))
        return figure
    subject = _subject(result, method)
    if isinstance(subject, ModelResult) and panel == "posterior":
        _require_samples(subject, ax)
        draw_posterior(figure := plt.figure(FigureClass=ShownOnce), subject)
        figures.add_title(figure, subject, "")
        return figure
    truth = result._truth if isinstance(result, Analysis) else None
    offered = _panels(subject, truth)
    if panel is None and len(offered) == 1:
        (panel,) = offered
        if isinstance(why := offered[panel], str):
            raise InputError(f"A forecast's one figure is that of its trials, and {why}.")
    if panel is None and isinstance(subject, ModelResult) and not subject._curve:
        raise InputError(f"Cannot draw the model {subject.name}: {offered['q']}.")
    if isinstance(result, Analysis) and isinstance(subject, Result):
        offered |= _observation_panels(result.overview, has_spectrum=result.spectrum is not None)
    draw = None if panel is None and ax is None else _chosen(offered, panel)
    if draw and ax is not None:
        draw(ax)
        return ax

    figure = plt.figure(FigureClass=ShownOnce, figsize=(6, 4), layout="constrained")
    if draw:
        draw(figure.subplots())
    elif isinstance(subject, Instrument):
        drawing.draw_instrument(figure, subject)
    elif isinstance(subject, BinnedResult):
        figures.draw_bins(figure, subject)
    elif isinstance(subject, ModelResult):
        models.draw_model(figure, subject)
    elif isinstance(subject, Result):
        figures.draw_summary(figure, subject, truth)
    if not isinstance(subject, Instrument):
        figures.add_title(figure, subject, result.caption if isinstance(result, Analysis) else "")
    return figure


def _scan_drawing(result: Scan, name: str | None) -> Callable[[Figure], None]:
    if not (offered := scan.drawings(result)):
        raise InputError("This scan has no curve. Scan a coordinate with `over`.")
    if name is not None and name not in offered:
        raise InputError(f"There is no `panel` {name!r} here. Choose from {', '.join(offered)}.")
    return offered[name or next(iter(offered))]


def _require_samples(model: ModelResult, ax: Axes | None) -> None:
    if ax is not None:
        raise InputError("The posterior is a whole figure. Drop `ax`.")
    if model.posterior is None:
        raise InputError(f"The model {model.name} has no posterior. Run the analysis with `posterior`.")
    if not model.ranges:
        raise InputError(f"All parameters of the model {model.name} are fixed, so there is nothing to draw.")
    if not model.posterior.samples:
        raise InputError(
            f"The samples were not stored. Keep {file_name(model.name)} beside result.json, or run the "
            "analysis again."
        )


def _subject(result: Analysis | Subject, method: str | None) -> Subject:
    if not isinstance(result, Analysis):
        if method is not None and method != getattr(result, "method", None):
            raise InputError("`method` chooses among the results of an Analysis. Drop it.")
        return result
    if method is not None and method not in result.results:
        raise InputError(f"The analysis has no `method` {method!r}. Choose from {', '.join(result.results)}.")
    return result.results[method or next(iter(result.results))]


def _chosen(offered: Panels, panel: str | None) -> Callable[[Axes], None]:
    usable = ", ".join(name for name, draw in offered.items() if callable(draw))
    if panel is None:
        raise InputError(f"`ax` holds one panel. Choose `panel` from {usable}.")
    if panel not in offered:
        raise InputError(f"There is no `panel` {panel!r} here." + (usable and f" Choose from {usable}."))
    if isinstance(draw := offered[panel], str):
        raise InputError(f"Cannot draw the panel {panel!r}: {draw}.")
    return draw


def _panels(subject: Subject, truth: Truth | None) -> Panels:
    def of(draw: Callable[..., None], *more: object) -> Callable[[Axes], None]:
        return lambda axes: draw(axes, subject, *more)

    if isinstance(subject, Instrument):
        return {name: of(partial(drawing.draw_view, along=along)) for along, name in enumerate("xyz")}
    if isinstance(subject, BinnedResult):
        return {"fraction": of(bins.draw_bin_fractions), "angle": of(bins.draw_bin_angles)}
    if isinstance(subject, ModelResult):
        curves = {name: of(draw) if subject._curve else _NO_CURVE for name, draw in models.PANELS.items()}
        return curves | {"scan": of(models.draw_scan) if subject._scan else _NO_SCAN}
    if subject._is_stacked:
        return {"mdp": of(panels.draw_mdp)}
    why = _NO_TRIALS if subject.mdp99_error is None else _NOT_KEPT
    trials: Panels = {"trials": of(panels.draw_trials, truth) if subject._trial_distribution else why}
    if not isinstance(subject, Result):
        return trials
    histograms = {
        "counts": panels.draw_counts,
        "modulation": panels.draw_modulation,
        "residuals": panels.draw_residuals,
    }
    why = _NOT_KEPT if subject.bootstrap else _NO_BOOTSTRAP
    return {
        **{name: of(draw) if subject._histogram else _NOT_KEPT for name, draw in histograms.items()},
        "contours": of(panels.draw_polar_contours, truth),
        "stokes": of(panels.draw_stokes_contours, truth),
        **trials,
        "bootstrap": of(panels.draw_bootstrap, truth) if subject._bootstrap_distribution else why,
    }


def _observation_panels(make: Callable[[], Overview] | None, *, has_spectrum: bool) -> Panels:
    def of(draw: Callable[[Axes, Overview], None]) -> Callable[[Axes], None] | str:
        return _NOT_KEPT if make is None else lambda axes: draw(axes, make())

    return {
        "light-curve": of(light_curve.draw_light_curve),
        "spectrum": of(overview.draw_spectrum),
        "arm": of(overview.draw_arm),
        **({"spectrum-fit": of(_draw_fitted_counts)} if has_spectrum else {}),
    }


def _draw_fitted_counts(axes: Axes, made: Overview) -> None:
    assert made.spectrum is not None
    overview.draw_fitted_counts(axes, made.spectrum)

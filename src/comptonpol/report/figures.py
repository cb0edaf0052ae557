"""Whole figures, and the set of them that a report has."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from comptonpol.analysis.results.analysis import Analysis
from comptonpol.analysis.results.binned import BinnedResult
from comptonpol.analysis.results.curves import Truth
from comptonpol.analysis.results.models import ModelResult
from comptonpol.analysis.results.result import NOT_DETECTED, Forecast, Result
from comptonpol.display.text import visible
from comptonpol.report import bins, models, panels
from comptonpol.report.drawing import draw_instrument
from comptonpol.report.overview import draw_overview, draw_spectrum_fit
from comptonpol.report.posterior import draw_posterior
from comptonpol.report.symbols import with_symbols
from comptonpol.simulation.instrument import Instrument

NamedFigures = Iterator[tuple[str, Figure]]
"""Figures, each after a name for its file."""


def analysis_figures(analysis: Analysis) -> NamedFigures:
    if analysis.overview is not None:
        figure = Figure(layout="constrained")
        draw_overview(figure, overview := analysis.overview())
        figure.suptitle(visible(analysis.caption), fontsize="medium", parse_math=False)
        yield "observation", figure
        if overview.spectrum:
            draw_spectrum_fit(figure := Figure(layout="constrained"), overview.spectrum)
            figure.suptitle(
                with_symbols(analysis.spectrum.shape) if analysis.spectrum else "",
                fontsize="medium",
                parse_math=False,
            )
            yield "spectrum", figure
    for result in analysis.results.values():
        yield from _result_figures(result, analysis.caption, analysis._truth)
    for binned in analysis._binned:
        figure = Figure(layout="constrained")
        draw_bins(figure, binned)
        add_title(figure, binned, analysis.caption)
        band = "-{:.6g}-{:.6g}keV".format(*binned.band).replace(".", "p") if binned.band else ""
        yield f"bins-{binned.axis}{band}-{binned.method}", figure
    for name, model in analysis._fitted_models.items():
        if model._curve:
            models.draw_model(figure := Figure(layout="constrained"), model)
            add_title(figure, model, analysis.caption)
            yield f"model-{name}", figure
        if model.posterior and model.posterior.samples:
            draw_posterior(figure := Figure(), model)
            add_title(figure, model, analysis.caption)
            yield f"posterior-{name}", figure


def instrument_figures(instrument: Instrument | None) -> NamedFigures:
    if instrument is not None:
        figure = Figure(layout="constrained")
        draw_instrument(figure, instrument)
        yield "instrument", figure


def draw_summary(figure: Figure, result: Result, truth: Truth | None) -> None:
    """The histogram, the modulation curve, the contours and the trials, as far as the result has them."""
    if result._histogram is None:
        _draw_contours(figure, result, truth)
        return
    figure.set_size_inches(11, 8)
    axes = figure.subplots(2, 2)
    panels.draw_counts(axes[0, 0], result)
    panels.draw_modulation(axes[1, 0], result)
    panels.draw_polar_contours(axes[0, 1], result, truth)
    (panels.draw_trials if result._trial_distribution else panels.draw_stokes_contours)(
        axes[1, 1], result, truth
    )


def draw_bins(figure: Figure, binned: BinnedResult) -> None:
    figure.set_size_inches(7, 5.5)
    upper, lower = figure.subplots(2, sharex=True)
    bins.draw_bin_fractions(upper, binned)
    bins.draw_bin_angles(lower, binned)
    upper.set_xlabel("")


def add_title(figure: Figure, result: Forecast | BinnedResult | ModelResult, caption: str) -> None:
    title = result.method
    if isinstance(result, Result):
        title += ": no detection" if result.verdict == NOT_DETECTED else f": polarization {result.verdict}"
    elif isinstance(result, BinnedResult) and result.constancy:
        title += f": p = {result.constancy.p_value:.2g} if constant"
    elif isinstance(result, ModelResult):
        title = f"{result.name} ({title}): {result.verdict}"
    figure.suptitle(visible(title + (caption and f" ({caption})")), fontsize="medium", parse_math=False)


def _result_figures(result: Forecast, caption: str, truth: Truth | None) -> NamedFigures:
    def blank() -> Figure:
        figure = Figure(figsize=(6, 4), layout="constrained")
        add_title(figure, result, caption)
        return figure

    if isinstance(result, Result):
        if result._histogram is not None:
            _draw_azimuth(figure := blank(), result)
            yield f"azimuth-{result.method}", figure
        _draw_contours(figure := blank(), result, truth)
        yield f"contours-{result.method}", figure
        if result._bootstrap_distribution:
            panels.draw_bootstrap((figure := blank()).subplots(), result, truth)
            yield f"bootstrap-{result.method}", figure
    if result._trial_distribution:
        panels.draw_trials((figure := blank()).subplots(), result, truth)
        yield f"trials-{result.method}", figure


def _draw_azimuth(figure: Figure, result: Result) -> None:
    figure.set_size_inches(6, 7)
    upper, middle, lower = figure.subplots(3, sharex=True, height_ratios=(2, 2, 1))
    panels.draw_counts(upper, result)
    panels.draw_modulation(middle, result, has_legend=False)
    panels.draw_residuals(lower, result)
    upper.set_xlabel("")
    middle.set_xlabel("")


def _draw_contours(figure: Figure, result: Result, truth: Truth | None) -> None:
    figure.set_size_inches(9.5, 4.6)
    left, right = figure.subplots(1, 2, width_ratios=(4, 3))
    panels.draw_polar_contours(left, result, truth)
    panels.draw_stokes_contours(right, result, truth)

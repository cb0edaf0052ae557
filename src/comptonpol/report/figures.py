"""Whole figures."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from comptonpol.analysis.results.binned import BinnedResult
from comptonpol.analysis.results.result import Forecast, Result
from comptonpol.arguments import require_kind
from comptonpol.report import panels


def plot(result: Result | BinnedResult) -> Figure:
    """The azimuthal histogram, the modulation curve, the contours and the trials of a fit; or its bins."""
    import matplotlib.pyplot as plt

    if isinstance(result, BinnedResult):
        return bins_figure(result, plt.figure())
    require_kind("result", result, Result)
    figure, axes = plt.subplots(2, 2, figsize=(11, 7.5), layout="constrained")
    panels.draw_counts(axes[0, 0], result)
    panels.draw_modulation(axes[1, 0], result)
    panels.draw_polar_contours(axes[0, 1], result, panels.confidence_lines(result))
    panels.draw_trials(axes[1, 1], result)
    figure.suptitle(_title(result))
    return figure


def figures(result: Forecast, caption: str = "") -> Iterator[tuple[str, Figure]]:
    """Each figure of a result, with a name for its file."""

    def blank(width: float, height: float) -> Figure:
        figure = Figure(figsize=(width, height), layout="constrained")
        figure.suptitle(_title(result) + (caption and f" ({caption})"), fontsize="medium")
        return figure

    if isinstance(result, Result):
        figure = blank(6, 7)
        upper, middle, lower = figure.subplots(3, sharex=True, height_ratios=(2, 2, 1))
        panels.draw_counts(upper, result)
        panels.draw_modulation(middle, result)
        panels.draw_residuals(lower, result)
        upper.set_xlabel("")
        middle.set_xlabel("")
        yield f"azimuth-{result.method}", figure

        figure = blank(9.5, 4.2)
        left, right = figure.subplots(1, 2, width_ratios=(4, 3))
        lines = panels.confidence_lines(result)
        panels.draw_polar_contours(left, result, lines)
        panels.draw_stokes_contours(right, result, lines)
        yield f"contours-{result.method}", figure

        if result.bootstrap is not None:
            figure = blank(6, 4)
            panels.draw_bootstrap(figure.subplots(), result)
            yield f"bootstrap-{result.method}", figure
    if result._trials is not None:
        figure = blank(6, 4)
        panels.draw_trials(figure.subplots(), result)
        yield f"trials-{result.method}", figure


def bins_figure(binned: BinnedResult, figure: Figure | None = None) -> Figure:
    figure = figure or Figure()
    figure.set(size_inches=(7, 5.5), layout_engine="constrained")
    upper, lower = figure.subplots(2, sharex=True)
    panels.draw_bins(upper, lower, binned)
    test = binned.constancy
    figure.suptitle(
        binned.method + (f": p = {test.p_value:.2g} if constant" if test else ""), fontsize="medium"
    )
    return figure


def _title(result: Forecast) -> str:
    if not isinstance(result, Result):
        return result.method
    return f"{result.method}: {'polarization detected' if result.detected else 'no detection'}"

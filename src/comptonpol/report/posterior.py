"""A model's posterior as a corner plot."""

import warnings

import numpy as np
from matplotlib.figure import Figure

from comptonpol.analysis.results.models import ModelResult, zero_for
from comptonpol.analysis.results.result import DETECTED
from comptonpol.report.models import counted_from
from comptonpol.report.panels import BLUE, GREY

# The share of the samples that an axis shows. A few far ones would squeeze the rest.
_SHOWN = 0.999
_INCHES_PER_PANEL, _MARGIN, _TITLE_MARGIN = 1.8, 1.1, 0.5


def draw_posterior(figure: Figure, model: ModelResult) -> None:
    """Draw on a figure that has no layout engine, since corner places the panels itself."""
    with warnings.catch_warnings():
        # corner imports ArviZ if that is installed, which then announces its own plans.
        warnings.simplefilter("ignore", FutureWarning)
        import corner

    assert model.posterior is not None
    samples = model.posterior.samples
    zeros = {name: zero_for(model.ranges[name]) for name in samples}
    figure.set_layout_engine("none")
    corner.corner(
        np.column_stack([samples[name] - zeros[name] for name in samples]),
        bins=30,
        range=[_SHOWN] * len(samples),
        labels=[counted_from(name, zero) for name, zero in zeros.items()],
        label_kwargs={"parse_math": False},
        # This counts in panels, and a panel that stands alone is twice as large.
        labelpad=0.08 if len(samples) > 1 else -0.11,
        color=BLUE if model.verdict == DETECTED else GREY,
        quantiles=(0.16, 0.5, 0.84),
        levels=(0.68, 0.95),
        smooth=1,
        fill_contours=True,
        plot_datapoints=False,
        quiet=True,
        fig=figure,
    )
    side = _INCHES_PER_PANEL * max(len(samples), 2) + _MARGIN + _TITLE_MARGIN
    figure.set_size_inches(side, side)
    near, far = _MARGIN / side, 1 - _TITLE_MARGIN / side
    figure.subplots_adjust(left=near, bottom=near, right=far, top=far)

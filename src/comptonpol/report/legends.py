"""Legends, which stand above their axes so that they cover nothing."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.legend import Legend
from matplotlib.transforms import Bbox


def add_legend(
    axes: Axes,
    handles: Sequence[Any] | None = None,
    *,
    columns: int = 3,
    title: str | None = None,
    height: float = 1.0,
) -> None:
    """Add a legend, by default of all that has a label. Its foot is at `height`, in units of the axes'."""
    legend = axes.legend(
        handles=handles,
        loc="lower center",
        bbox_to_anchor=(0.5, height),
        ncols=columns,
        title=title,
        frameon=False,
        fontsize="small",
        title_fontsize="small",
        columnspacing=1,
        handletextpad=0.5,
        borderaxespad=0.1,
    )
    # matplotlib lifts a title over inset axes but not over a legend, so empty axes take the legend's place.
    room = axes.inset_axes((0, 1, 1, 0.01), in_layout=False, visible=False)
    room.set_axes_locator(partial(_place_of, legend))


def _place_of(legend: Legend, room: Artist, renderer: RendererBase | None) -> Bbox:
    assert room.figure is not None
    return legend.get_window_extent(renderer).transformed(room.figure.transSubfigure.inverted())

"""The observation beside its references: light curve, spectrum and ARM."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from comptonpol.analysis.samples.references import References
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.arguments import Interval
from comptonpol.report.panels import BLUE, GREY, ORANGE, VERMILION
from comptonpol.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class Overview:
    """Before any cut."""

    observed: Scatters
    references: References
    on: Interval | None
    off: Sequence[Interval]

    def figure(self) -> Figure:
        figure = Figure(figsize=(9.5, 6.2), layout="constrained")
        axes = figure.subplot_mosaic([["time", "time"], ["energy", "arm"]])
        self._draw_light_curve(axes["time"])
        energy = self.observed.energy
        edges = np.geomspace(0.9 * energy.min(), 1.1 * np.quantile(energy, 0.999), 31)
        self._draw_counts(axes["energy"], "energy", 1, edges)
        axes["energy"].set(xscale="log", xlabel="Energy (keV)")
        axes["energy"].xaxis.set(
            major_locator=LogLocator(subs=(1, 2, 5)),
            major_formatter=ScalarFormatter(),
            minor_formatter=NullFormatter(),
        )
        self._draw_counts(axes["arm"], "arm", 180 / np.pi, np.linspace(-61.5, 61.5, 42))
        axes["arm"].set_xlabel("ARM (deg)")
        axes["arm"].legend(frameon=False, fontsize="small", loc="upper left")
        return figure

    def _draw_light_curve(self, axes: Axes) -> None:
        time = self.observed.time
        if time is None or np.ptp(time) == 0:
            axes.text(0.5, 0.5, "The events have no times.", ha="center", transform=axes.transAxes)
            axes.set_axis_off()
            return
        on = self.on or (time.min(), time.max())
        # Unix times are unreadable on an axis.
        zero = np.floor(on[0]) if abs(on[0]) > 1e5 else 0
        width = (on[1] - on[0]) / np.clip(len(time) // 60, 4, 40)
        off_time = self.references.background.time
        parts = [
            (on, time, ORANGE, "on"),
            *((off, off_time, BLUE, "off") for off in self.off if off_time is not None),
        ]
        for number, ((start, stop), own, colour, label) in enumerate(parts):
            counts, edges = np.histogram(own, int(np.clip((stop - start) / width, 1, 100)), (start, stop))
            axes.stairs(counts / np.diff(edges), edges - zero, baseline=None, color="black")
            axes.axvspan(
                start - zero, stop - zero, color=colour, alpha=0.2, lw=0, label=label if number < 2 else None
            )
        axes.set(
            xlabel=f"Time - {zero:.0f} (s)" if zero else "Time (s)",
            ylabel="Events per second",
            ylim=(0, None),
        )
        axes.margins(x=0)
        axes.legend(fontsize="small", loc="upper right")

    def _draw_counts(self, axes: Axes, column: str, factor: float, edges: Array) -> None:
        references = self.references
        counts, off, source = (
            np.histogram(factor * getattr(sample, column), edges)[0]
            for sample in (self.observed, references.background, references.unpolarized)
        )
        background = references.background_scale * off
        source = (
            source * max(len(self.observed) - references.background_counts, 0) / len(references.unpolarized)
        )
        axes.errorbar(
            (edges[1:] + edges[:-1]) / 2,
            counts,
            np.sqrt(counts),
            fmt="o",
            color="black",
            ms=3,
            lw=1,
            label="data",
        )
        if not references.ideal:
            axes.stairs(source + background, edges, baseline=None, color=VERMILION, label="expected")
        if background.any():
            axes.stairs(background, edges, baseline=None, color=GREY, ls="--", label="background")
        axes.set(ylabel="Counts per bin", ylim=(0, None))

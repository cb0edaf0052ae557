"""The edges that --time-bins and --energy-bins ask for."""

import math

import numpy as np

from comptonpol.analysis.binned import MOST_BINS
from comptonpol.analysis.inputs import FitInputs
from comptonpol.errors import InputError
from comptonpol.workflow.observation import Observation
from comptonpol.workflow.options import Options


def bin_edges(
    options: Options, observation: Observation, setting: FitInputs
) -> list[tuple[str, list[float], float | None]]:
    """For each axis asked for: its name, the edges, and the time to which the background is scaled."""
    axes: list[tuple[str, list[float], float | None]] = []
    if options.time_bins is not None:
        time = observation.events.time
        if time is None or np.ptp(time) == 0:
            raise InputError(f"--time-bins needs times, which {observation.events.name} lacks.")
        start, stop = observation.on or (time.min(), time.max())
        edges = _parse(options.time_bins, "--time-bins", start, stop)
        # Without --on, round edges may pass the first and the last event by a little.
        slack = 0 if observation.on else 10 * (stop - start) / len(time)
        if edges[0] < start - slack or edges[-1] > stop + slack:
            raise InputError(
                f"--time-bins reach outside the observation, {start:.15g}:{stop:.15g}. Keep within it."
            )
        axes.append(("time", edges, max(stop, edges[-1]) - min(start, edges[0])))
    if options.energy_bins is not None:
        lowest, highest = np.quantile((setting.response.unpolarized or observation.events).energy, [0, 0.999])
        low, high = options.selection().energy or (math.floor(lowest), math.inf)
        axes.append(
            (
                "energy",
                _parse(
                    options.energy_bins,
                    "--energy-bins",
                    low,
                    high if high < math.inf else math.floor(highest) + 1,
                ),
                None,
            )
        )
    return axes


def _parse(text: str, option: str, start: float, stop: float) -> list[float]:
    if text.strip().isdecimal() and 1 <= int(text) <= MOST_BINS:
        return np.linspace(start, stop, int(text) + 1).tolist()
    try:
        edges = [float(edge) for edge in text.split(",")]
    except ValueError:
        edges = []
    if len(edges) < 2 or not np.all(np.isfinite(edges)) or np.any(np.diff(edges) <= 0):
        raise InputError(
            f"Cannot use {option} {text!r}. Give a count up to {MOST_BINS:,}, or rising edges with commas."
        )
    return edges

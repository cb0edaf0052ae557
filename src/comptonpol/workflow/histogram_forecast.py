"""`sensitivity` for a polarimeter that gives azimuths in bins."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from comptonpol.analysis.histograms.measurement import METHOD, HistogramMeasurement
from comptonpol.analysis.histograms.response import BinnedResponse
from comptonpol.analysis.results.analysis import Analysis
from comptonpol.analysis.uncertainty.on_off import EXACT, OnOff
from comptonpol.arguments import positive
from comptonpol.data.background import relative_error
from comptonpol.errors import InputError
from comptonpol.findings import Finding
from comptonpol.io.events.reading import Reader
from comptonpol.workflow.azimuth_bins import Binning
from comptonpol.workflow.backgrounds import as_background, describe_background
from comptonpol.workflow.event_counts import background_entry
from comptonpol.workflow.histograms import Described, require_plain
from comptonpol.workflow.objects import as_floor
from comptonpol.workflow.provenance import invocation, provenance

_LIKE_THE_SOURCE = "Without `background` the background is taken to be known, and to look like the source."


def binned_sensitivity(response: BinnedResponse, sample: Any, arguments: Mapping[str, Any]) -> Analysis:
    """`arguments` are those of `sensitivity`."""
    require_plain(response.name, arguments)
    source_counts = positive("counts", arguments["counts"], "")
    unusable = (
        "fluence",
        "energy_fluence",
        "band",
        "target_mdp",
        "spectrum",
        "sky",
        "sky_scale",
        "duration",
        "good_times",
    )
    if source_counts is None or any(arguments[name] is not None for name in unusable):
        raise InputError(
            f"The areas in a .prsp are not to be trusted, and it knows no time. With {response.name}, give "
            "the source as `counts` and any background as `background` or `background_counts`."
        )
    described = Described.of_response(response)
    shares = described.pattern.levels[0] / described.pattern.levels[0].sum()
    scale, expected, error = (arguments[f"background_{name}"] for name in ("scale", "counts", "scale_error"))
    background, notes = None, []
    if sample is None and expected is not None and scale is None:
        expected, error = (
            positive("background_counts", expected, ""),
            relative_error("background_scale_error", error, is_fitted=False),
        )
        counts, words = OnOff(shares, shares * expected / EXACT, EXACT, error), f"{expected:g} counts"
        notes.append(Finding("assumed-background", _LIKE_THE_SOURCE))
    else:
        background = as_background(sample, scale, expected, Reader(), error)
        binning = Binning(np.arange(len(shares)) * 2 * np.pi / len(shares), 360, "")
        counts, words = binning.against(shares, None, background, None), describe_background(background)
    counts = replace(counts, on=source_counts * shares + counts.scale * counts.off)
    forecast = HistogramMeasurement(counts, described.pattern).forecast(
        arguments["trials"], arguments["seed"], as_floor(arguments["systematic_floor"])
    )
    return Analysis(
        document={
            "source": str(arguments["source"] or "not given"),
            "source_counts": source_counts,
            "provenance": provenance(
                arguments, (*response.files, *(background.events.files if background else ()))
            ),
            "exposure": None,
            "background": background_entry(background),
            "response": described.document,
        },
        facts={"source": f"{source_counts:,.0f} counts", "background": words, **described.facts},
        general=notes,
        invocation=invocation(),
        results={METHOD: replace(forecast, _asked_counts=source_counts)},
    )

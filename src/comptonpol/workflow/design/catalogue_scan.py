"""A scan over a catalogue, from its arguments to its rows, facts and warnings."""

import math
from collections.abc import Mapping
from typing import Any

from comptonpol.analysis.reduction.visibility import as_off_axis
from comptonpol.arguments import pair, positive
from comptonpol.data.events import describe_skipped
from comptonpol.errors import InputError
from comptonpol.findings import Finding
from comptonpol.frames.source import Source
from comptonpol.io.catalogue import GBM_BAND, NO_SPECTRUM, read_catalogue
from comptonpol.physics.spectra import Spectrum
from comptonpol.workflow.design.design import Design, ScanParts
from comptonpol.workflow.design.population import SHARE_IN_T90, Population, field_of_view

_FIELD_OF_VIEW_DEG = 60.0
# A burst's spectrum is broad, so its cuts keep enough of so many. A narrow line needs more.
_MOST_BACKGROUND_EVENTS = 40_000


def over_a_catalogue(
    design: Design, source: Source | None, spectrum: Spectrum | None, arguments: Mapping[str, Any]
) -> ScanParts:
    if not (years := positive("years", arguments["years"], "yr")):
        raise InputError("`catalogue` needs `years`: the time in which the whole sky gives its bursts.")
    if source and source.distance:
        raise InputError("Bursts are far away. Drop `distance`.")
    band = GBM_BAND if arguments["band"] is None else pair("band", arguments["band"], "keV")
    most_deg = as_off_axis(arguments["max_off_axis_deg"]) or _FIELD_OF_VIEW_DEG
    name, bursts = read_catalogue(arguments["catalogue"], arguments["columns"], band, spectrum)
    design = design.with_background(float(bursts.seconds.max()), _MOST_BACKGROUND_EVENTS)
    directions = [source] if source else field_of_view(most_deg)
    share = (1 - math.cos(math.radians(most_deg))) / 2
    population = Population.of(design, bursts, directions)

    seen = f"all seen as from {source}" if source else f"from {len(directions)} directions"
    facts = {
        "catalogue": f"{len(bursts):,} bursts of {name}, taken as the whole sky's in {years:g} years",
        "spectra": describe_skipped(bursts.models)
        + "; {:.0%} of each fluence in {:g} to {:g} keV arrives within t90".format(SHARE_IN_T90, *band),
        "field of view": f"within {most_deg:g} deg of +z, {share:.0%} of the sky, at all times; {seen}",
        "background": design.describe_sky(),
    }
    catalogue = {
        "name": name,
        "read": len(bursts),
        "skipped": dict(bursts.skipped),
        "spectra": dict(bursts.models),
        "years": years,
        "share_of_sky": share,
        "directions": list(map(str, directions)),
    }
    document = {"catalogue": catalogue, "rows": population.rates(share / years), "bursts": population.each()}
    findings = []
    if bursts.skipped:
        cure = "Give `spectrum` for those with none" if NO_SPECTRUM in bursts.skipped else "Mend them"
        text = f"Rows of {name} give no burst ({describe_skipped(bursts.skipped)}), which lowers the rates."
        findings.append(Finding("input", f"{text} {cure}."))
    if design.sky is None:
        findings.append(
            Finding("assumed-background", "With no background, the rates are too high. Give `sky`.")
        )
    return document, facts, findings

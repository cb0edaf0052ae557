"""A steady source's background, from the observation itself. The fit subtracts each event's off events."""

from dataclasses import replace

from comptonpol.analysis.reduction.backgrounds.from_sample import stated_background
from comptonpol.analysis.reduction.backgrounds.kind import BackgroundOptions
from comptonpol.analysis.reduction.source_data import SourceData


def is_asked_for(options: BackgroundOptions) -> bool:
    return options.self_background


def with_background(data: SourceData, options: BackgroundOptions) -> SourceData:
    # There is no sample, so this only refuses a scale.
    return replace(data, background=stated_background(options, None), has_own_background=True)

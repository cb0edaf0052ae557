"""The `demo` command."""

import math
from dataclasses import replace

from comptonpol.analysis.response import Response
from comptonpol.frames.conventions import working_basis
from comptonpol.frames.source import parse_source
from comptonpol.parallel import random_stream
from comptonpol.physics.spectra import named_spectrum
from comptonpol.simulation.ideal import ideal_events
from comptonpol.workflow.measure import measure
from comptonpol.workflow.observation import Observation
from comptonpol.workflow.options import Options
from comptonpol.workflow.outcome import Outcome

_FRACTION, _ANGLE_DEG, _COUNTS = 0.6, 150.0, 2000


def run_demo(options: Options) -> Outcome:
    options = replace(options, source="local:43.5,294", spectrum="powerlaw:1.8,100,1000", ideal=True)
    source, spectrum = parse_source(options.source), named_spectrum(options.spectrum or "")
    assert spectrum is not None
    rng = random_stream(options.seed, "demo")
    events = ideal_events(
        _COUNTS, spectrum, working_basis(source), rng, fraction=_FRACTION, angle=math.radians(_ANGLE_DEG)
    )
    outcome = measure(Observation(events, None, len(events), {}, "none"), Response.ideal(source), options)
    truth = f"SIMULATED, with a true fraction of {_FRACTION} at {_ANGLE_DEG:g} deg"
    return replace(outcome, facts={"burst": truth, **outcome.facts})

"""A simulated burst like GRB 160530A, on the COSI balloon."""

import math
from dataclasses import dataclass, replace

from comptonpol.analysis.results.analysis import Analysis
from comptonpol.analysis.samples.response import Response
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.uncertainty.trials import DEFAULT_TRIALS
from comptonpol.frames.conventions import working_basis
from comptonpol.frames.source import Source
from comptonpol.io.beams import load_light_curve, load_spectrum
from comptonpol.io.instruments.loading import read_instrument
from comptonpol.io.skies import load_sky
from comptonpol.simulation.beams import PointSource
from comptonpol.simulation.instrument import Instrument
from comptonpol.simulation.light_curves import flat
from comptonpol.simulation.run import Illumination, Run
from comptonpol.workflow.analyse import analyse
from comptonpol.workflow.objects import check_fit_settings
from comptonpol.workflow.observation import Observation
from comptonpol.workflow.references import simulate_background
from comptonpol.workflow.responses import simulate_response

INSTRUMENT, SKY = "cosi-balloon", "ling"
# The direction, the photon index, the duration and the purity are those published for the burst.
SOURCE, SPECTRUM = Source.local(43.5, 294), "powerlaw:1.8,100,1500"
ON, LIGHT_CURVE, OBSERVED = (500.0, 539.0), "pulse:500,504,539", 1000.0
COUNTS, PURITY = 542, 0.72
CUTS = Selection(arm_deg=25)
"""The events to which COUNTS and PURITY refer."""
# The real burst gave only an upper limit. The angle is that of the paper's tests.
FRACTION, ANGLE_DEG = 0.8, 150.0


@dataclass(frozen=True)
class Scene:
    """The instrument's references, and the brightness of burst and sky that give COUNTS at PURITY."""

    instrument: Instrument
    response: Response
    fluence: float
    sky_scale: float

    @classmethod
    def of(cls, instrument: Instrument, seed: int, reference_counts: float = COUNTS) -> "Scene":
        response = simulate_response(instrument, SOURCE, SPECTRUM, counts=reference_counts, seed=seed)
        sky = simulate_background(instrument, load_sky(SKY), ON[1] - ON[0], seed)
        area = CUTS.passes(response.scatters[0]).sum() / (response.fluence or math.nan)
        sky_counts = sky.scale * CUTS.passes(Scatters.of(sky.events, working_basis(SOURCE))).sum()
        return cls(instrument, response, COUNTS * PURITY / area, COUNTS * (1 - PURITY) / sky_counts)

    def observe(self, fraction: float, seed: int) -> Observation:
        """The burst, with the background from before and after it."""
        spectrum, sky = load_spectrum(SPECTRUM), load_sky(SKY)
        beam = PointSource(self.response.source, spectrum, fraction, math.radians(ANGLE_DEG))
        area = self.instrument.beam_area
        lights = [
            Illumination(beam, round(self.fluence * area), load_light_curve(LIGHT_CURVE)),
            Illumination(sky, round(self.sky_scale * sky.flux * area * OBSERVED), flat(0, OBSERVED)),
        ]
        events = Run(self.instrument, lights, seed, "the observation").events()
        return Observation(replace(events, skipped={}), on=ON, off=[(0, ON[0]), (ON[1], OBSERVED)])


def demo(*, trials: int = DEFAULT_TRIALS, seed: int = 0) -> Analysis:
    """Simulate a burst like GRB 160530A on the COSI balloon, and analyse it.

    Args:
        trials: Unpolarized trials and bootstrap samples: 200 or more, or 0 for closed forms only.
        seed: The seed of all random numbers.
    """
    check_fit_settings("adaptive", trials, seed)
    scene = Scene.of(read_instrument(INSTRUMENT), seed)
    analysis = analyse(scene.observe(FRACTION, seed), scene.response, trials=trials, seed=seed)
    truth = f"SIMULATED, like GRB 160530A but with a true fraction of {FRACTION} at {ANGLE_DEG:g} deg"
    simulated = {
        "fraction": FRACTION,
        "angle_deg": ANGLE_DEG,
        "fluence_per_cm2": scene.fluence,
        "sky_scale": scene.sky_scale,
    }
    return replace(
        analysis,
        facts={"burst": truth, **analysis.facts},
        document={"simulated": simulated, **analysis.document},
        caption="simulated burst",
    )

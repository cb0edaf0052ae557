"""The `demo` command: a simulated burst like GRB 160530A, on the COSI balloon."""

import math
from dataclasses import dataclass, replace

from comptonpol.analysis.inputs import FitInputs
from comptonpol.analysis.samples.response import Response
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.selection import Selection
from comptonpol.data.background import Background
from comptonpol.data.events import Events
from comptonpol.frames.conventions import working_basis
from comptonpol.frames.source import parse_source
from comptonpol.io.beams import load_light_curve, load_sky, load_spectrum
from comptonpol.simulation.beams import PointSource
from comptonpol.simulation.instrument import Instrument
from comptonpol.simulation.light_curves import flat
from comptonpol.simulation.run import Illumination, Run
from comptonpol.workflow.measure import Measurement
from comptonpol.workflow.observation import Observation
from comptonpol.workflow.options import Options
from comptonpol.workflow.outcome import Outcome
from comptonpol.workflow.references import simulate_background, simulate_response

# The direction, the photon index, the duration and the purity are those published for the burst.
SETTING = Options(
    source="local:43.5,294", instrument="cosi-balloon", spectrum="powerlaw:1.8,100,1500", sky="balloon"
)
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
        source, spectrum = parse_source(SETTING.source), load_spectrum(SETTING.spectrum or "")
        response = simulate_response(
            instrument,
            Illumination(PointSource(source, spectrum)),
            counts=reference_counts,
            photons=None,
            seed=seed,
        )
        sky = simulate_background(instrument, load_sky(SETTING.sky or ""), ON[1] - ON[0], seed)
        area = CUTS.passes(response.scatters[0]).sum() / (response.fluence or math.nan)
        sky_counts = sky.scale * CUTS.passes(Scatters.of(sky.events, working_basis(source))).sum()
        return cls(instrument, response, COUNTS * PURITY / area, COUNTS * (1 - PURITY) / sky_counts)

    def observe(self, fraction: float, seed: int) -> tuple[Events, Background]:
        """The events during the burst, and the background from before and after it."""
        spectrum, sky = load_spectrum(SETTING.spectrum or ""), load_sky(SETTING.sky or "")
        beam = PointSource(self.response.source, spectrum, fraction, math.radians(ANGLE_DEG))
        area = self.instrument.beam_area
        exposures = [
            Illumination(beam, round(self.fluence * area), load_light_curve(LIGHT_CURVE)),
            Illumination(sky, round(self.sky_scale * sky.flux * area * OBSERVED), flat(0, OBSERVED)),
        ]
        events = Run(self.instrument, exposures, seed, "the observation").events()
        off = Events.concatenate([events.between(0, ON[0]), events.between(ON[1], OBSERVED)])
        duration = ON[1] - ON[0]
        return events.between(*ON), Background.from_events(
            replace(off, skipped={}), scale=duration / (OBSERVED - duration)
        )


def run_demo(options: Options) -> Outcome:
    options = replace(SETTING, trials=options.trials, seed=options.seed)
    options.methods()
    scene = Scene.of(options.simulated, options.seed)
    events, background = scene.observe(FRACTION, options.seed)
    read = len(events) + len(background.events)
    note = f"{len(background.events):,} off-source events, scaled by {background.scale:.4g}"
    events, setting = FitInputs.of(events, scene.response, background)
    outcome = Measurement.of(
        Observation(events, background, read, {}, note, on=ON, off=[(0, ON[0]), (ON[1], OBSERVED)]),
        setting,
        scene.response.source,
        options,
    ).outcome()
    truth = f"SIMULATED, like GRB 160530A but with a true fraction of {FRACTION} at {ANGLE_DEG:g} deg"
    simulated = {
        "fraction": FRACTION,
        "angle_deg": ANGLE_DEG,
        "fluence_per_cm2": scene.fluence,
        "sky_scale": scene.sky_scale,
    }
    return replace(
        outcome,
        facts={"burst": truth, **outcome.facts},
        document={"simulated": simulated, **outcome.document},
        caption="simulated burst",
    )

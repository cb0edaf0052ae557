"""Ending a history at its veto, and proxies, change nothing but the time."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from truth import SIGMAS, SOURCE

import comptonpol as cp
from comptonpol.simulation.beams import PointSource
from comptonpol.simulation.detector.effects import detect
from comptonpol.simulation.detector.kinds import SENSITIVE, Condition, Trigger
from comptonpol.simulation.detector.readout import compile_readout
from comptonpol.simulation.detector.reconstruction import reconstruct
from comptonpol.simulation.detector.vetoes import sure_vetoes
from comptonpol.simulation.engines.transport import PROXY_WEIGHT, transport
from comptonpol.simulation.run import Illumination, Run, inner_share

# Many events come by way of the ring, and the shield's noise blurs its veto.
RING = """
materials = { germanium = { formula = "Ge", density = 5.3 }, carbon = { formula = "C", density = 2 } }
detectors = { pixels = { channels = [8, 8], threshold = 10 }, shield = { veto = 60, energy_sigma = 15 } }
volumes = [
    { name = "crystal", material = "germanium", detector = "pixels", box = [4, 4, 4] },
    { name = "ring", material = "carbon", cylinder = { radius = 7, inner_radius = 3.5, height = 4 } },
    { name = "floor", material = "germanium", detector = "shield", box = [9, 9, 1], position = [0, 0, -3] },
]
"""


@pytest.mark.parametrize("source", [SOURCE, cp.Source.local(20, 0, 25)])
def test_the_events_and_the_losses_are_those_of_whole_histories(build, source):
    instrument, rng, count = build(RING), np.random.default_rng(0), 600_000
    beam = PointSource(source, cp.Spectrum.power_law(1, 100, 2000), 1.0, 0.3)
    assert inner_share(instrument, beam) < 0.3
    quick = Run(instrument, [Illumination(beam, count)], 0, uses_proxies=True).events()
    true = transport(instrument, beam.photons(count, instrument, rng), rng)
    plain = reconstruct(instrument, detect(compile_readout(instrument), true.hits, true.volume, rng))
    for why, number in {**plain.skipped, "": len(plain)}.items():
        assert quick.skipped.get(why, len(quick) * (not why)) == pytest.approx(
            number, abs=SIGMAS * math.sqrt((1 + PROXY_WEIGHT) * number)
        )
    assert len(quick) == pytest.approx(len(plain), abs=SIGMAS * math.sqrt(3 * len(plain)))
    for column in (lambda events: events.energy, lambda events: events.direction[:, 0]):
        # Half of them, since some share a photon.
        assert stats.ks_2samp(column(quick)[::2], column(plain)).pvalue > 1e-4


def test_only_a_veto_that_nothing_can_overrule_ends_a_history(build):
    instrument = build(RING)
    assert sure_vetoes(instrument) == pytest.approx([math.inf, math.inf, 60 + 5 * 15], rel=0.01)
    veto, *others = instrument.triggers
    for triggers in (
        (*instrument.triggers, Trigger("accept despite vetoes", (Condition(SENSITIVE),))),
        (replace(veto, conditions=(*veto.conditions, Condition(SENSITIVE))), *others),
        (replace(veto, conditions=(replace(veto.conditions[0], least=2),)), *others),
    ):
        assert np.isinf(sure_vetoes(replace(instrument, triggers=triggers))).all()

"""The light curve shows every event, and a pulse that the fit leaves out is named."""

import json
import re
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from truth import SIGMAS, SOURCE, Toy

import comptonpol as cp

TOY, RATE, SECONDS = Toy(), 150, 50
ON, OFF, PULSE = (20, 23), [(0, 18), (32, 50)], (25, 28)


def burst(rng, second_pulse=3000):
    """An unpolarized burst of two pulses over a flat background."""
    spans = {ON: 800, PULSE: second_pulse}
    parts = [replace(TOY.source(n, rng), time=rng.uniform(*ends, n)) for ends, n in spans.items() if n]
    sky = TOY.background(RATE * SECONDS, rng)
    return cp.Events.concatenate([*parts, replace(sky, time=rng.uniform(0, SECONDS, len(sky)))])


def analysed(events, **options):
    observation = cp.Observation(events, **{"on": ON, "off": OFF, **options})
    return cp.analyse(observation, "ideal", source=SOURCE, method="standard", trials=0)


def missed(analysis):
    return [one.message for one in analysis.findings if one.code == "missed-pulse"]


def named_times(message):
    return tuple(map(float, re.search(r"at ([\d.]+):([\d.]+)", message).groups()))


def test_the_brighter_pulse_is_drawn_and_named(command):
    beam = "--instrument germanium-array --source local:30,0 --spectrum powerlaw:1.8,100,1500"
    Path("pulses.csv").write_text("time,rate\n20,0\n21,1\n23,0\n25,0\n26,4\n28,0\n")
    scene = "--fluence 60 --polarization 0.6:60 --light-curve pulses.csv --sky balloon --duration 50"
    written = command.json(*f"simulate {beam} {scene} -o pulses.fits".split())["events"]
    fit = "--source local:30,0 --ideal --on 20:23 --off 0:18 --off 32:50 --method standard --trials 0"
    document = command.json(*f"fit pulses.fits {fit} --out run".split())
    (message,) = (one["message"] for one in document["findings"] if one["code"] == "missed-pulse")
    assert named_times(message) == pytest.approx(PULSE, abs=0.5) and "add those times to --on" in message

    stored = cp.read_analysis("run")
    assert sum(stretch.counts.sum() for stretch in stored.overview().light_curve) == written
    figure = cp.plot(stored, "light-curve")
    plt.close(figure)
    (axes,) = figure.axes
    bars = np.concatenate([one.get_segments() for one in axes.collections if one.get_segments()])
    assert bars[np.argmax(bars[:, 1, 1]), 0, 0] == pytest.approx(26, abs=0.7) and axes.get_xlim()[1] > 28
    # An earlier release reads only this key, and takes what is not on source for off source.
    assert len(json.loads(Path("run/figures.json").read_text())["overview"]["light_curve"]) == 3


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"off": ()},
        {"on": [(20, 21), (22, 23)]},
        {"on": [(20 + n / 10, 20.05 + n / 10) for n in range(30)]},
        {"off": (), "fold": (0, 33.3), "off_phase": (0.5, 1)},
    ],
)
def test_every_event_is_in_the_light_curve(options):
    events = burst(np.random.default_rng(0))
    analysis = analysed(events, **options)
    assert sum(stretch.counts.sum() for stretch in analysis.overview().light_curve) == len(events)
    assert any(named_times(one) == pytest.approx(PULSE, abs=0.3) for one in missed(analysis))


def test_a_pulse_in_off_is_said_to_pass_for_background():
    (message,) = missed(
        analysed(burst(np.random.default_rng(1)), off=[(0, 18), (24, 50)], background_order=0)
    )
    assert "Leave those times out of `off`" in message


def test_one_pulse_gives_no_warning_and_the_unused_times_have_the_backgrounds_rate():
    rng, good = np.random.default_rng(2), [(0, 24, 1), (26, 29, 0.5), (29, 50, 1)]
    events = burst(rng, second_pulse=0)
    events = events[(events.time < 26) | (events.time > 29) | (rng.random(len(events)) < 0.5)]
    analysis = analysed(events, good_times=good)
    assert not missed(analysis) and analysis.to_dict()["checked"]["missed-pulse"]
    unused = [stretch for stretch in analysis.overview().light_curve if not stretch.is_used]
    live, counts = sum(one.live.sum() for one in unused), sum(one.counts.sum() for one in unused)
    assert live == pytest.approx(2 + 1 + 1.5 + 3)
    assert counts == pytest.approx(RATE * live, abs=SIGMAS * np.sqrt(RATE * live))


def test_azimuths_alone_have_their_pulse_named():
    rng = np.random.default_rng(3)
    time = burst(rng).time
    table = {"time": time, "azimuth [deg]": rng.uniform(0, 360, len(time))}
    analysis = cp.analyse(cp.Observation(table, on=ON, off=OFF), modulation_factor=0.4, trials=0)
    (message,) = missed(analysis)
    assert named_times(message) == pytest.approx(PULSE, abs=0.3)


def test_the_last_tick_of_a_coarse_clock_is_no_spike():
    events = burst(np.random.default_rng(4), second_pulse=0)
    analysis = analysed(replace(events, time=np.ceil(10 * events.time) / 10))
    figure = cp.plot(analysis, "light-curve")
    plt.close(figure)
    assert not missed(analysis) and figure.axes[0].get_ylim()[1] < 10 * RATE

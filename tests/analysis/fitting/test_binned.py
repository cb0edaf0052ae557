from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from truth import OPEN, SIGMAS, SOURCE, UNCUT_MODULATION, Toy, assert_recovers, assert_standard_normal, ideal

import comptonpol as cp

TOY = Toy(0.5, 0.1)


@pytest.fixture(scope="module")
def response():
    return TOY.response(np.random.default_rng(0), 20_000, 8000)


def observation(rng, *stretches, decay=False):
    """A second of (counts, fraction, angle) each, over a steady background."""
    parts = [TOY.source(rng.poisson(counts), rng, *polarization) for counts, *polarization in stretches]
    parts = [
        replace(part, time=start + rng.random(len(part)) ** (3 if decay else 1))
        for start, part in enumerate(parts)
    ]
    steady = TOY.background(rng.poisson(600 * len(parts)), rng)
    parts.append(replace(steady, time=rng.uniform(0, len(parts), len(steady))))
    return cp.Events.concatenate(parts), cp.Background.from_events(
        TOY.background(6000, rng), counts=600 * len(stretches)
    )


@pytest.mark.parametrize("method", ["weighted", "mlm", "standard"])
def test_a_turning_angle_is_followed_and_is_not_constant(response, method):
    stretches = [(4000, 0.8, 20), (1000, 0.8, 60), (4000, 0.8, 110)]
    events, background = observation(np.random.default_rng(1), *stretches)
    binned = cp.fit_bins(
        events, response, background, time_bins=[0, 1, 2, 3], method=method, selection=OPEN, trials=200
    )
    modulation = UNCUT_MODULATION if method == "standard" else 0.45
    for result, (counts, fraction, angle) in zip(binned.results, stretches, strict=True):
        assert_recovers(result, fraction, angle, modulation=modulation, references=(20_000, 16_000))
        assert result.source_counts == pytest.approx(counts, abs=SIGMAS * result.source_counts_error)
    assert binned.constancy.p_value < 1e-10 and binned.constancy.degrees_of_freedom == 4


def test_energy_bins_follow_a_change_with_energy():
    rng = np.random.default_rng(2)
    events = cp.Events.concatenate(
        [ideal(5000, rng, 0.2, 40, "powerlaw:1,100,300"), ideal(5000, rng, 0.9, 40, "powerlaw:1,300,900")]
    )
    binned = cp.fit_bins(events, cp.Response.ideal(SOURCE), energy_bins=[100, 300, 900, 2000], trials=0)
    assert_recovers(binned.results[0], 0.2, 40)
    assert_recovers(binned.results[1], 0.9, 40)
    assert binned.results[2] is None and "1 of 3 energy bins have no result" in " ".join(binned.warnings)
    assert binned.constancy.p_value < 1e-6


@pytest.mark.parametrize(
    ("method", "bins"),
    [
        ("mlm", {"time_bins": np.linspace(0, 1, 41)}),
        ("standard", {"energy_bins": [100, 130, 180, 300, 1000]}),
    ],
)
@pytest.mark.slow
def test_a_constant_polarization_passes_even_in_faint_bins(method, bins):
    rng, scores = np.random.default_rng(3), []
    for _ in range(16):
        events, background = observation(rng, (2000, 0.9, 70), decay=True)
        test = cp.fit_bins(
            events, TOY.response(rng, 4000, 2000), background, method=method, trials=0, **bins
        ).constancy
        scores.append(stats.norm.isf(test.p_value))
    assert_standard_normal(scores)


@pytest.mark.parametrize("method", ["weighted", "mlm", "standard"])
def test_bins_without_a_source_neither_detect_nor_fake_a_change(response, method):
    rng = np.random.default_rng(4)
    for _ in range(3):
        events, background = observation(rng, *[(1000 * (second in (4, 5)), 0.6, 30) for second in range(10)])
        binned = cp.fit_bins(
            events, response, background, time_bins=np.linspace(0, 10, 31), method=method, trials=0
        )
        assert binned.constancy.p_value > 1e-4
        assert not any(result and result.detected for result in binned.results[:12] + binned.results[18:])


def test_a_changing_spectrum_is_noticed(response):
    rng = np.random.default_rng(5)
    events = TOY.source(6000, rng)
    for drift in (0, 0.5):
        timed = replace(events, time=(rng.random(6000) + drift * (events.energy < 200)) / (1 + drift))
        binned = cp.fit_bins(timed, response, time_bins=[0, 0.5, 1], method="standard", trials=0)
        assert ("spectrum changes in time" in " ".join(binned.warnings)) == bool(drift)


def test_an_energy_bin_reports_the_cut_that_it_had(response):
    events, selection = TOY.source(3000, np.random.default_rng(6)), cp.Selection(energy=(200, 500))
    binned = cp.fit_bins(events, response, energy_bins=[100, 300, 1000], selection=selection, trials=0)
    assert [result.selection.energy for result in binned.results] == [(200, 300), (300, 500)]


def test_time_bins_must_span_just_the_events(response):
    events, background = observation(np.random.default_rng(7), (500, 0.5, 0))
    for edges, message in [
        ([-1, 0.5, 1], "beyond the events"),
        ([0, 0.5], "outside the time bins"),
        (2, "two or more bin edges"),
    ]:
        with pytest.raises(cp.InputError, match=message):
            cp.fit_bins(events, response, background, time_bins=edges)

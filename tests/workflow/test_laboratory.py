"""Measured references: their background, a beam that is partly polarized, and another energy."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from truth import OPEN, SIGMAS, SOURCE, Toy, assert_recovers, assert_standard_normal, pulls

import comptonpol as cp
from comptonpol.analysis.samples import orders
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.frames.conventions import working_basis
from comptonpol.frames.source import as_source

TOY, INSTRUMENT, NEAR = Toy(unevenness=0.3, garbled=0.2), "germanium-array", "local:20,0,100"
GARBLED = 0.45 * (1 - TOY.garbled)
"""The modulation of that instrument."""


def in_a_room(rng, counts, background, fraction=0.0, angle_deg=0.0):
    parts = TOY.source(counts, rng, fraction, angle_deg), TOY.background(rng.poisson(background), rng)
    events = cp.Events.concatenate(parts)
    return events[rng.permutation(len(events))]


@cache
def run(spectrum="mono:288", polarization=None, fluence=100, seed=0):
    return cp.simulate(INSTRUMENT, NEAR, spectrum, fluence=fluence, polarization=polarization, seed=seed)


def fitted(data, response, **options):
    return cp.analyse(cp.Observation(data), response, trials=0, **options)


def test_the_background_of_a_measured_run_fakes_a_signal_until_it_is_subtracted():
    rng = np.random.default_rng(0)
    measured, room = in_a_room(rng, 40_000, 30_000), TOY.background(60_000, rng)
    polarized = [in_a_room(rng, 20_000, 10_000, 1, angle) for angle in (0, 45)]
    data, options = TOY.source(20_000, rng), {"method": "mlm", "selection": OPEN, "trials": 0, "mend": False}
    assert cp.fit(data, cp.make_response(measured, SOURCE), **options).fraction > 0.1
    response = cp.make_response(
        measured, SOURCE, polarized=polarized, unpolarized_background=room, unpolarized_background_scale=0.5
    )
    assert response.unpolarized.skipped["subtracted as background"] == len(measured) - len(
        response.unpolarized
    )
    for own, counts in zip(response.runs, (40_000, 20_000, 20_000), strict=True):
        assert abs(len(own) - counts) < SIGMAS * math.sqrt(45_000)
    # A run whose background was subtracted is worth S^2 / (S + B + scale B) events.
    measured_runs = {"modulation": GARBLED, "references": (40_000**2 / 85_000, 2 * 20_000**2 / 35_000)}
    assert_recovers(cp.fit(data, response, **options), 0, 0, **measured_runs)
    assert_recovers(cp.fit(TOY.source(20_000, rng, 0.6, 70), response, **options), 0.6, 70, **measured_runs)


@pytest.mark.slow
@pytest.mark.parametrize("spectrum", ["mono:356", "powerlaw:1.8,100,1500"])
def test_what_is_left_has_the_modulation_of_a_true_subtraction(spectrum):
    """The room is bright and lies to one side, so the source is faint beside it in the ARM's wings."""
    room = cp.simulate(INSTRUMENT, "local:75,40", "powerlaw:1.5,80,2000", photons=3e6)
    parts = cp.simulate(INSTRUMENT, NEAR, spectrum, photons=8e5), room[::2]
    measured, sample = replace(cp.Events.concatenate(parts), true_fraction=None), room[1::2]
    response = cp.make_response(measured, NEAR, unpolarized_background=sample, unpolarized_background_scale=1)
    basis = working_basis(as_source(NEAR))

    def terms(events):
        seen, rows = (
            Scatters.of(events, basis),
            orders.weigh_orders(events, basis, orders.Resolution(0.03, 0.1)),
        )
        plain, in_peak = seen.effective_modulation, np.abs(seen.arm) < 0.4
        return np.vstack([plain, plain * in_peak, rows[orders.KEPT] + rows[orders.OTHER]])

    on, off, left = map(terms, (measured, sample, response.unpolarized))
    miss, noise = left.sum(1) - on.sum(1) + off.sum(1), np.sqrt((on**2).sum(1) + (off**2).sum(1))
    # Both sides share the counts' noise, but for the bands with no source, which hold a tenth of it.
    assert np.abs(miss / noise).max() < 1
    assert np.sqrt(left**2 @ response.unpolarized.variance) == pytest.approx(noise, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "scale"), [("weighted", 1.0), ("standard", 0.3), ("mlm", 3.0)])
def test_the_errors_hold_the_noise_of_the_subtraction(method, scale):
    rng, found = np.random.default_rng(1), []
    polarized = [TOY.source(20_000, rng, 1, angle) for angle in (0, 45)]
    for _ in range(60):
        room = TOY.background(rng.poisson(8000 / scale), rng)
        options = {"unpolarized_background": room, "unpolarized_background_scale": scale}
        response = cp.make_response(in_a_room(rng, 6000, 8000), SOURCE, polarized=polarized, **options)
        result = cp.fit(TOY.source(20_000, rng), response, method=method, trials=0, mend=False)
        found.append(pulls(result, 0, 0))
    assert_standard_normal(found)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "do not both state their live time"),
        ({"unpolarized_background_scale": 2}, "Check `unpolarized_background_scale`"),
        ({"unpolarized_background_scale": 0.5, "polarized_fraction": 58}, "0.58 for 58"),
        ({"unpolarized_background_scale": 0.5, "polarized_fraction": 0.5}, "Give those, or drop it"),
    ],
)
def test_a_slip_is_named(options, words):
    rng = np.random.default_rng(2)
    with pytest.raises(cp.InputError, match=words):
        cp.make_response(
            in_a_room(rng, 8000, 2000), SOURCE, unpolarized_background=TOY.background(4000, rng), **options
        )


def test_an_empty_run_is_named_before_its_background_is_subtracted():
    room = TOY.background(4000, np.random.default_rng(2))
    with pytest.raises(cp.InputError, match="There are 0 events"):
        cp.make_response(room[:0], SOURCE, unpolarized_background=room, unpolarized_background_scale=1)


@pytest.mark.slow
@pytest.mark.parametrize("fraction", [0, 0.8])
def test_a_beam_of_known_partial_polarization_calibrates(fraction):
    rng = np.random.default_rng(3)
    unpolarized, data = TOY.source(60_000, rng), TOY.source(20_000, rng, fraction, 20)
    whole, partial = (
        cp.make_response(
            unpolarized,
            SOURCE,
            polarized=[TOY.source(30_000, rng, beam, angle) for angle in (0, 45)],
            polarized_fraction=beam,
        )
        for beam in (1, 0.5)
    )
    expected, analysis = (fitted(data, response, selection=OPEN) for response in (whole, partial))
    assert not {"polarized-runs", "harmonics"} & {one.code for one in analysis.findings}
    for name, result in analysis.results.items():
        assert_recovers(result, fraction, 20, modulation=GARBLED, references=(60_000, 0.5**2 * 60_000))
        other = expected.results[name]
        assert result.calibration_error == pytest.approx(2 * other.calibration_error, rel=0.2)
        assert abs(result.calibration - other.calibration) < SIGMAS * 1.12 * result.calibration_error


def test_a_simulated_partial_beam_must_be_stated():
    with pytest.raises(cp.InputError, match="State it as `polarized_fraction`"):
        cp.make_response(run(), NEAR, polarized=run(polarization=(0.58, 0)))


def in_the_real_instrument(events):
    """It has lost a corner that the model has, and its events are exported with a cut."""
    first = events.sites.position[events.sites.start]
    is_lost = (first[:, 0] > 0) & (np.abs(events.direction[:, 0]) > 0.7)
    return events[~is_lost & (events.distance > 1)]


@pytest.mark.slow
@pytest.mark.parametrize("fraction", [0, 0.58])
def test_a_measured_run_sets_the_zero_and_the_simulator_the_scale(fraction):
    simulated = cp.simulate_response(INSTRUMENT, NEAR, "mono:288", photons=400_000)
    data = in_the_real_instrument(run(polarization=(fraction, 30), seed=1))
    response = cp.make_response(in_the_real_instrument(run(fluence=300)), NEAR, polarized=simulated)
    assert min(one.distance.min() for one in response.runs) >= 1
    for result in fitted(data, response).results.values():
        assert_recovers(result, fraction, 30)
        assert result.systematic_error == 0 and result.detected == bool(fraction)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "unpolarized", "polarized"),
    [
        ("mono:288", "mono:662", "mono:662"),
        ("mono:288", "mono:288", "mono:662"),
        ("powerlaw:0.01,260,320", "mono:662", "mono:662"),
    ],
)
def test_a_reference_at_another_energy_makes_the_verdict_doubtful(data, unpolarized, polarized):
    runs = [run(polarized, (1, angle)) for angle in (0, 45)]
    analysis = fitted(
        run(data, (0.58, 30), seed=1), cp.make_response(run(unpolarized), NEAR, polarized=runs), method="mlm"
    )
    assert analysis.results["mlm"].verdict == "doubtful"
    assert analysis.findings[0].code == "other-energies" and "energy" in analysis.warnings[0]


def test_a_stored_response_keeps_the_beams_fraction_and_the_noise_of_the_subtraction(command):
    rng = np.random.default_rng(4)
    samples = {
        "zero": in_a_room(rng, 10_000, 5000),
        "room": TOY.background(5000, rng),
        "beam": TOY.source(20_000, rng, 0.5, 0),
    }
    for name, events in samples.items():
        cp.write_events(events, f"{name}.fits")
    runs = "--unpolarized", "zero.fits", "--polarized", "beam.fits", "--polarized-fraction", 0.5
    room = "--unpolarized-background", "room.fits", "--unpolarized-background-scale", 1
    assert (
        command.json("response", "--source", SOURCE, *runs, *room, "-o", "r.fits")["polarized_fraction"]
        == 0.5
    )
    options = {
        "polarized": samples["beam"],
        "polarized_fraction": 0.5,
        "unpolarized_background": samples["room"],
    }
    direct = cp.make_response(samples["zero"], SOURCE, unpolarized_background_scale=1, **options)
    stored, made = (cp.forecast(one, 10_000, method="standard", trials=0) for one in ("r.fits", direct))
    assert stored.mdp99 == pytest.approx(made.mdp99, rel=1e-3)


@cache
def with_room(polarization=None, seconds=100, fluence=60):
    beam = {"source": NEAR, "spectrum": "mono:288", "fluence": fluence, "polarization": polarization}
    return cp.simulate(INSTRUMENT, **(beam if fluence else {}), sky="balloon", duration=seconds)


@pytest.mark.slow
def test_too_low_a_scale_is_seen_above_the_line():
    options = {"unpolarized_background": with_room(fluence=0)}
    assert cp.make_response(with_room(), NEAR, **options).unpolarized.variance is not None
    with pytest.raises(cp.InputError, match="Correct `unpolarized_background_scale`"):
        cp.make_response(with_room(), NEAR, unpolarized_background_scale=0.8, **options)


@pytest.mark.slow
def test_background_in_the_calibration_alone_widens_the_errors():
    response = cp.make_response(run(), NEAR, polarized=[with_room((1, angle), 10) for angle in (0, 45)])
    (result,) = fitted(
        run(polarization=(0.58, 30), seed=1), response, method="standard", selection=OPEN
    ).results.values()
    assert any("ARM peak" in warning for warning in result.warnings)
    # The calibration is too low by the background's share of the runs, and the error must span that.
    share = 1 - len(run(polarization=(1, 0), fluence=60)) / len(with_room((1, 0), 10))
    assert np.hypot(*pulls(result, 0.58, 30)) < SIGMAS
    assert 0.5 < result.systematic_error / (0.58 * share / (1 - share)) < 2


@pytest.mark.slow
def test_tables_of_angles_lose_their_background_too():
    def angles(events):
        seen = Scatters.of(events, working_basis(as_source(NEAR)))
        return cp.read_events(
            {"energy": seen.energy, "theta": np.degrees(seen.theta), "eta": np.degrees(seen.eta)}
        )

    runs = [with_room(), with_room((1, 0))]
    room = {"unpolarized_background": angles(with_room(fluence=0)), "unpolarized_background_scale": 1}
    response = cp.make_response(angles(runs[0]), "local:20,0", polarized=[angles(runs[1])], **room)
    for own, whole in zip(response.runs, runs, strict=True):
        assert abs(len(own) - 0.6 * len(run())) < SIGMAS * math.sqrt(2 * len(whole))

"""The errors that the user states for the position and the index are part of the one error."""

import math
from dataclasses import replace

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from flights import SOURCE as ON_THE_SKY
from flights import write_orientation
from truth import DATA, OPEN, SIGMAS, pulls

import comptonpol as cp
from comptonpol.analysis.uncertainty.position import turn_of_zero
from comptonpol.report.contours import contour

ARRAY, LOCAL, SPECTRUM = "germanium-array", "local:30,0", "powerlaw:1.8,100,1500"
QUICK = {"method": "standard", "trials": 0}


def half_width(interval):
    return (interval[1] - interval[0]) / 2


def only(analysis):
    return next(iter(analysis.results.values()))


@pytest.fixture(scope="module")
def response():
    return cp.simulate_response(ARRAY, LOCAL, SPECTRUM, photons=3e5)


@pytest.fixture(scope="module")
def near_the_pole(tmp_path_factory):
    """A burst at 40 deg whose position is given 2 deg too far east, with its response."""
    attitude = tmp_path_factory.mktemp("north") / "fixed.ori"
    attitude.write_text("Type OrientationsGalactic\nOG 0 -55 123 35 123\nOG 10 -55 123 35 123\n")
    events = cp.simulate(
        ARRAY, "icrs:200,80", SPECTRUM, photons=1e5, polarization=(0.7, 40), orientation=attitude
    )
    return events, cp.simulate_response(
        ARRAY, "icrs:211.5,80", SPECTRUM, observation=cp.Observation(events), photons=2e5
    )


@pytest.mark.parametrize("declination", [-70, 0, 30, 60])
def test_north_turns_by_the_error_times_the_tangent_of_the_declination(declination):
    turn = turn_of_zero(cp.Source.sky(SkyCoord(10, declination, unit="deg")), "iau", 1e-3)
    assert turn == pytest.approx(1e-3 * abs(math.tan(math.radians(declination))), rel=0.02, abs=1e-5)


def test_at_the_pole_north_is_any_direction():
    assert math.degrees(
        turn_of_zero(cp.Source.sky(SkyCoord(0, 90, unit="deg")), "iau", 0.02)
    ) == pytest.approx(0.683 * 90, abs=1)


def test_the_turn_of_north_is_in_the_angle_and_not_in_the_fraction(near_the_pole):
    events, response = near_the_pole
    result = only(cp.analyse(cp.Observation(events), response, position_error_deg=2, **QUICK))
    north = 2 * math.tan(math.radians(80))
    assert half_width(result.angle_interval_deg) == pytest.approx(north, rel=0.06)
    assert f"+- {half_width(result.angle_interval_deg):.1f} deg" in result.headline()
    assert result.systematic.north_deg == pytest.approx(north, rel=0.05)
    statistical = math.sqrt(np.trace(result.covariance_parts["counts"]) / 2)
    assert half_width(result.fraction_interval) < 1.6 * statistical
    assert np.sum(list(result.covariance_parts.values()), axis=0) == pytest.approx(
        result.covariance - result.systematic_error**2 * np.eye(2)
    )
    # The drawn region follows the circle of equal fraction, as far as the table's angle does.
    q, u = contour(result, 0.68)
    assert np.ptp(np.hypot(q, u)) / 2 == pytest.approx(1.51 * half_width(result.fraction_interval), rel=0.1)
    angles = np.degrees(np.unwrap(np.arctan2(u, q))) / 2
    assert np.ptp(angles) / 2 == pytest.approx(1.51 * half_width(result.angle_interval_deg), rel=0.05)


def test_a_position_that_the_events_contradict_leaves_north_uncertain(near_the_pole):
    events, response = near_the_pole
    result = only(cp.analyse(cp.Observation(events), response, **QUICK))
    assert "direction" in [one.code for one in result.findings]
    assert abs(result.angle_deg - 40) < 2 * half_width(result.angle_interval_deg) < 35


def test_combining_does_not_average_north_away(near_the_pole, tmp_path):
    events, response = near_the_pole
    for name, on in (("first", (0, 5)), ("second", (5, 10))):
        half = cp.analyse(cp.Observation(events.between(*on)), response, position_error_deg=2, **QUICK)
        (tmp_path / name).with_suffix(".json").write_text(half.to_json())
    both = cp.combine([tmp_path / "first.json", tmp_path / "second.json"])
    assert half_width(only(both).angle_interval_deg) == pytest.approx(
        2 * math.tan(math.radians(80)), rel=0.06
    )


def test_runs_at_two_positions_are_combined_as_one_electric_vector(near_the_pole):
    events, response = near_the_pole
    first = cp.analyse(cp.Observation(events.between(0, 5)), response, **QUICK)
    later = cp.Observation(events.between(5, 10))
    second = cp.analyse(
        later, cp.simulate_response(ARRAY, "icrs:200,80", SPECTRUM, observation=later, photons=2e5), **QUICK
    )
    result = only(cp.combine([second, first]))
    assert np.hypot(*pulls(result, 0.7, 40)) < SIGMAS
    # Taken as they are, the two angles would give 45.7 deg.
    assert abs(result.angle_deg - 40) < SIGMAS * half_width(result.angle_interval_deg) < 8


def test_a_stored_run_whose_errors_leave_them_out_says_so_and_is_not_combined(tmp_path):
    stored = cp.read_analysis(DATA.parent / "release" / "files" / "fit")
    assert "not included" in str(stored)
    stored.to_table().write(tmp_path / "old.tex")
    assert "A second error is systematic" in (tmp_path / "old.tex").read_text()
    with pytest.raises(cp.InputError, match="leave out those that were stated"):
        cp.combine([stored, stored])


def test_the_index_scales_the_fraction_as_it_does_the_mean_modulation(response, tmp_path):
    cp.write_response(response, tmp_path / "response.fits")
    observation = cp.Observation(
        cp.simulate(ARRAY, LOCAL, SPECTRUM, photons=1e5, polarization=(0.6, 20), seed=1)
    )
    plain, stated = (
        cp.analyse(
            observation, tmp_path / "response.fits", index_error=error, selection=OPEN, time_bins=2, **QUICK
        )
        for error in (None, 1)
    )
    result, run = only(stated), response.scatters[0]
    soft, hard = (np.average(run.mu, weights=run.true_energy**step) for step in (-1, 1))
    # The instrument's own pattern and its loss of modulation change with energy too.
    assert result.systematic.fraction == pytest.approx(
        result.fraction * (soft - hard) / (soft + hard), rel=0.5
    )
    assert result.fraction == only(plain).fraction and result.significance < only(plain).significance
    assert half_width(result.fraction_interval) == pytest.approx(
        math.hypot(half_width(only(plain).fraction_interval), result.systematic.fraction), rel=0.15
    )
    for part in stated.bins["time"]["standard"].results:
        assert part.systematic.fraction == pytest.approx(result.systematic.fraction, rel=0.3)
    stated.to_table().write(tmp_path / "new.tex")
    assert "second error" not in (tmp_path / "new.tex").read_text()


def test_the_noise_of_the_other_directions_is_taken_out(response):
    observation = cp.Observation(cp.simulate(ARRAY, LOCAL, SPECTRUM, photons=2e4, seed=1))
    stated = only(cp.analyse(observation, response, position_error_deg=1e-3, **QUICK)).systematic
    shifts = np.array(list(stated.shifts.values()))
    assert 0.3 < np.sqrt(np.mean(shifts**2)) / stated.simulation_noise < 2
    # Noise alone would leave twice its square.
    assert stated.q**2 + stated.u**2 < stated.simulation_noise**2


def test_the_shift_is_what_a_displaced_source_gives(response):
    def fitted(source, seed, **options):
        events = cp.simulate(ARRAY, source, SPECTRUM, photons=2e5, polarization=(0.9, 20), seed=seed)
        return only(
            cp.analyse(cp.Observation(events), response, selection=OPEN, mend=False, **QUICK, **options)
        )

    result = fitted(LOCAL, 1, position_error_deg=25)
    name, shift = max(result.systematic.shifts.items(), key=lambda one: np.hypot(*one[1]))
    found = fitted(name.removeprefix("source "), 2)
    expected = np.hypot(result.q - shift[0], result.u - shift[1])
    error = math.sqrt(result.systematic.simulation_noise**2 + np.trace(found.covariance_parts["counts"]))
    assert abs(found.fraction - expected) < SIGMAS * error < result.fraction - expected


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["rolling", "slewing"])
def test_an_unpolarized_burst_in_flight_with_a_cut_and_bins(tmp_path, kind):
    orientation = write_orientation(tmp_path / "flight.ori", kind)
    events = cp.simulate(
        ARRAY, ON_THE_SKY, SPECTRUM, fluence=100, light_curve="pulse:300,350,600", sky="balloon",
        sky_scale=0.05, orientation=orientation, seed=1,
    )  # fmt: skip
    observation = cp.Observation(
        events[events.distance > 1], on=(300, 600), off=[(0, 300), (600, 999)], orientation=orientation
    )
    response = cp.simulate_response(ARRAY, ON_THE_SKY, SPECTRUM, observation=observation)
    analysis = cp.analyse(
        observation, response, position_error_deg=1, index_error=0.1, time_bins=2,
        energy_bins=[100, 300, 1500], method="weighted", trials=0,
    )  # fmt: skip
    parts = [one for by_method in analysis.bins.values() for one in by_method["weighted"].results]
    for result in (only(analysis), *parts):
        assert np.hypot(*pulls(result, 0, 0)) < SIGMAS
        # Errors as small as these matter little beside the counts.
        assert np.trace(result.covariance_parts["position"]) < np.trace(result.covariance_parts["counts"])


def test_a_contradicted_background_scale_widens_the_errors_by_its_effect(response):
    def untimed(events):
        return replace(events, time=None, good_time=None)

    source = cp.simulate(ARRAY, LOCAL, SPECTRUM, photons=5e4, polarization=(0.8, 60), seed=1)
    on, off = (cp.simulate(ARRAY, sky="balloon", duration=seconds, seed=seconds) for seconds in (60, 240))
    events = cp.Events.concatenate([untimed(source), untimed(on)])
    right, wrong = (
        cp.fit(
            events, response, cp.Background.from_events(untimed(off), scale=scale), selection=OPEN, **QUICK
        )
        for scale in (0.25, 0.2)
    )
    (finding,) = (one for one in wrong.findings if one.code == "background-scale")
    assert finding.false_fraction == pytest.approx(np.hypot(wrong.q - right.q, wrong.u - right.u), rel=0.5)

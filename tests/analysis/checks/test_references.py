from dataclasses import replace

import numpy as np
import pytest
from astropy import units
from scipy import stats
from truth import BASIS, OPEN, SIGMAS, SOURCE, Toy, ideal, turned

import comptonpol as cp


def warns(result, words):
    return any(words in warning for warning in result.warnings)


def test_references_from_another_direction_are_refused(geant4_response):
    with pytest.raises(cp.InputError, match=r"come from local:4[34][\d.]*,29[34]"):
        cp.Response.from_events(geant4_response.unpolarized, cp.Source.local(43.5, 66))
    assert cp.Response.from_events(geant4_response.unpolarized, cp.Source.local(45, 294)).warnings
    assert not cp.Response.from_events(geant4_response.unpolarized, cp.Source.local(43.9, 294)).warnings


def test_without_a_polarized_run_the_result_is_uncorrected(geant4_response, geant4_burst):
    result = cp.fit(geant4_burst[0], cp.Response.from_events(geant4_response.unpolarized, SOURCE), trials=0)
    assert result.calibration is None and warns(result, "uncorrected") and "UNCORRECTED" in str(result)


def test_an_unpolarized_run_cannot_calibrate():
    rng = np.random.default_rng(0)
    response = cp.Response.from_events(
        ideal(9000, rng), SOURCE, polarized=[ideal(9000, rng)], polarized_fraction=1
    )
    with pytest.raises(cp.InputError, match="no clear polarization"):
        cp.fit(ideal(500, rng), response)


def test_runs_that_disagree_widen_the_errors():
    rng = np.random.default_rng(0)
    runs = [ideal(9000, rng, 1), ideal(9000, rng, 0.6, 45)]
    response = cp.Response.from_events(ideal(20_000, rng), SOURCE, polarized=runs, polarized_fraction=1)
    result = cp.fit(ideal(5000, rng, 0.5, 45), response, trials=0)
    assert warns(result, "disagree") and result.systematic_error > (result.fraction - 0.5) / 2 > 0.1


def test_a_wrong_angle_for_a_run_is_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(cp.InputError, match="not polarized at the angle"):
        cp.fit(ideal(500, rng), Toy().response(rng, angles_deg=(10,), polarized_angles_deg=[100]))


def test_an_acceptance_that_the_response_lacks_is_noticed():
    rng = np.random.default_rng(0)
    result = cp.fit(Toy(0.9).source(20_000, rng), Toy().response(rng), selection=OPEN, trials=0)
    assert warns(result, "does not follow the fit")


@pytest.mark.parametrize("method", ["weighted", "mlm", "standard"])
def test_an_instrument_that_garbles_some_scatter_angles_still_fits_its_own_response(method):
    rng = np.random.default_rng(0)

    def run(fraction, angle_deg):
        events = ideal(60_000, rng, fraction, angle_deg)
        return turned(events, rng.uniform(0, 2 * np.pi, len(events)) * (np.abs(np.cos(events.theta)) > 0.6))

    response = cp.Response.from_events(run(0, 0), SOURCE, polarized=[run(1, 10), run(1, 55)])
    result = cp.fit(run(1, 120), response, method=method, selection=OPEN, trials=0)
    assert result.goodness_of_fit.p_value > stats.norm.sf(SIGMAS)


def test_a_false_modulation_at_all_scatter_angles_is_noticed():
    rng = np.random.default_rng(0)
    events = ideal(60_000, rng)
    uneven = events[rng.random(len(events)) < 0.7 + 0.3 * np.cos(2 * BASIS.azimuth(events.direction))]
    result = cp.fit(uneven, Toy().response(rng), method="mlm", selection=OPEN, trials=0)
    assert warns(result, "does not follow the fit")


def test_a_turning_instrument_is_noticed():
    events = ideal(500, np.random.default_rng(0))
    for sweep in (0.001, 0.1):
        x_axis = np.column_stack([np.linspace(0, sweep, 500), np.zeros(500)])
        turning = replace(events, x_axis=x_axis, z_axis=np.tile([0, np.pi / 2], (500, 1)))
        assert warns(cp.fit(turning, cp.Response.ideal(SOURCE), trials=0), "turns by") == (sweep == 0.1)


def test_quantities_are_converted():
    assert cp.Source.local(np.pi / 2 * units.rad, 0 * units.deg) == cp.Source.local(90, 0)
    assert cp.Selection(energy=[0.5, 1] * units.MeV, min_distance=5 * units.mm) == cp.Selection(
        energy=(500, 1000), min_distance=0.5
    )


def test_a_slightly_wrong_angle_for_a_run_is_noticed_and_leaves_the_fraction_alone():
    events = ideal(2000, np.random.default_rng(1), 0.5, 30)
    right, wrong = (
        cp.fit(
            events,
            Toy().response(np.random.default_rng(0), angles_deg=(10,), polarized_angles_deg=[given]),
            trials=0,
        )
        for given in (10, 28)
    )
    assert wrong.fraction == pytest.approx(right.fraction)
    assert warns(wrong, "from the one given") and not warns(right, "from the one given")

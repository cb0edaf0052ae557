"""Slips in calls from Python are named, and never fail deep inside."""

import pytest
from truth import SOURCE

import comptonpol as cp

IDEAL = cp.Response.ideal(SOURCE)


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        (lambda events: cp.Response.from_events(events, "local:43.5,294"), "Source"),
        (lambda events: cp.Response.from_events("a.tra", SOURCE), "Events"),
        (lambda events: cp.Response.from_events(events, SOURCE, polarized=["a.tra"]), "Events"),
        (lambda events: cp.Response.ideal("local:0,0"), "Source"),
        (lambda events: cp.Background.from_events("a.tra", scale=1), "Events"),
        (lambda events: cp.Source.sky("icrs:1,2"), "SkyCoord"),
        (lambda events: cp.fit(events, IDEAL, events), "Background"),
        (lambda events: cp.fit(events, IDEAL, selection={"arm_deg": 5}), "Selection"),
        (lambda events: cp.fit_bins("a.tra", IDEAL, time_bins=[0, 1]), "Events"),
        (lambda events: cp.forecast("response.fits", 100), "Response"),
        (lambda events: cp.plot(cp.forecast(IDEAL, 100, example=events, trials=0)), "Result"),
        (lambda events: cp.write_events("a.fits", events), "Events"),
        (lambda events: cp.write_response(events, "a.fits"), "Response"),
    ],
)
def test_an_argument_of_the_wrong_class(geant4_burst, call, expected):
    with pytest.raises(TypeError, match=f"Expected {expected}, not"):
        call(geant4_burst[0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda events: cp.Selection(energy=500), "two ends"),
        (lambda events: cp.Selection(scatter_angle_deg=(1, 2, 3)), "two ends"),
        (lambda events: cp.fit(events, IDEAL, trials=1e3), "as an int"),
        (lambda events: cp.fit(events, IDEAL, trials=200, seed=0.5), "whole number"),
    ],
)
def test_a_value_of_the_wrong_form(geant4_burst, call, message):
    with pytest.raises(cp.InputError, match=message):
        call(geant4_burst[0])

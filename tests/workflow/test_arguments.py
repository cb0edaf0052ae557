"""Slips in calls from Python are named, and never fail deep inside."""

import ast
import re
from pathlib import Path

import pytest
from astropy import units as u
from truth import SOURCE

import comptonpol as cp

IDEAL = cp.Response.ideal(SOURCE)
BEAM = "germanium-array", SOURCE, "mono:300"


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        (lambda events: cp.Response.from_events(events, (43.5, 294)), "Source"),
        (lambda events: cp.Response.from_events("a.tra", SOURCE), "Events"),
        (lambda events: cp.Response.from_events(events, SOURCE, polarized=["a.tra"]), "Events"),
        (lambda events: cp.Response.ideal(None), "Source"),
        (lambda events: cp.Background.from_events("a.tra", scale=1), "Events"),
        (lambda events: cp.Source.sky("icrs:1,2"), "SkyCoord"),
        (lambda events: cp.fit(events, IDEAL, events), "Background"),
        (lambda events: cp.fit(events, IDEAL, selection={"arm_deg": 5}), "Selection"),
        (lambda events: cp.fit_bins(events.energy, IDEAL, time_bins=[0, 1]), "Events"),
        (lambda events: cp.forecast(events, 100), "Response"),
        (lambda events: cp.plot(events), "Result"),
        (lambda events: cp.analyse(events, IDEAL), "Observation"),
        (lambda events: cp.simulate(events, SOURCE, "mono:300", photons=10), "Instrument"),
        (lambda events: cp.simulate("germanium-array", SOURCE, 300, photons=10), "Spectrum"),
        (lambda events: cp.write_report(events, "run"), "Analysis"),
        (lambda events: cp.write_events("a.fits", events), "Events"),
        (lambda events: cp.write_response(events, "a.fits"), "Response"),
    ],
)
def test_an_argument_of_the_wrong_class(geant4_burst, call, expected):
    with pytest.raises(TypeError, match=f"Expected {expected}( or .*)?, not"):
        call(geant4_burst[0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda events: cp.Selection(energy=500), "two ends"),
        (lambda events: cp.Selection(scatter_angle_deg=(1, 2, 3)), "two ends"),
        (lambda events: cp.fit(events, IDEAL, trials=1e3), "as an int"),
        (lambda events: cp.fit(events, IDEAL, trials=200, seed=0.5), "whole number"),
        (lambda events: cp.Selection(arm_deg=5 * u.keV), "`arm_deg` is 5.0 keV"),
        (lambda events: cp.Observation(events, on=(510, 500)), "`on` 510:500 is no range"),
        (lambda events: cp.Observation(events, on=500), "two ends"),
        (lambda events: cp.Observation(events, off=(0, 1)), "`off` needs `on`"),
        (lambda events: cp.forecast(IDEAL, [100, -1], example=events), "`counts` must be positive"),
        (lambda events: cp.simulate(*BEAM, fluence=3 * u.erg / u.cm**2), "`fluence`"),
        (lambda events: cp.simulate(*BEAM, fluence=3, polarization=(60, 10)), "from 0 to 1"),
        (lambda events: cp.simulate(*BEAM, fluence=3, sky="balloon"), "`duration`"),
        (lambda events: cp.fit(events, IDEAL, trials=0).log_likelihood([0, 1], [0, 1, 2]), "broadcast"),
    ],
)
def test_a_value_of_the_wrong_form(geant4_burst, call, message):
    with pytest.raises(cp.InputError, match=message):
        call(geant4_burst[0])


def test_only_the_command_line_spells_a_flag():
    package = Path(cp.__file__).parent
    with_flags = [
        (path.name, node.value)
        for path in package.rglob("*.py")
        if "cli" not in path.relative_to(package).parts
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Constant) and re.search(r"(?<![\w-])--[a-z]", str(node.value))
    ]
    assert not with_flags

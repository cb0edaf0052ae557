"""Each warning is provoked by its fault, and silent without it."""

from dataclasses import replace

import numpy as np
import pytest
from truth import BASIS, OPEN, SOURCE, Toy, ideal

import comptonpol as cp
from comptonpol.analysis.checks.off_intervals import interval_warnings
from comptonpol.analysis.samples.direction import locate


def warnings_of(*arguments, **options):
    result = cp.fit(*arguments, trials=0, **options)
    return " ".join(one.message for one in (*result.findings, *result.notes) if one.code != "offset")


@pytest.fixture(scope="module")
def short_burst(geant4_burst):
    return geant4_burst[0].between(500, 503), replace(geant4_burst[1], scale=0.03)


@pytest.mark.parametrize("method", ["weighted", "mlm", "standard"])
def test_good_geant4_data_raise_none(geant4_response, short_burst, method):
    assert warnings_of(short_burst[0], geant4_response, short_burst[1], method=method) == ""


@pytest.mark.slow
def test_good_observations_seldom_raise_any():
    rng, toy = np.random.default_rng(0), Toy(0.5, 0.1)
    response = toy.response(rng)
    raised = [
        warnings_of(events, response, background, method="standard")
        for events, background in (toy.observation(rng, 1000, 400, 0.7, 30, 0.1) for _ in range(60))
    ]
    assert sum(map(bool, raised)) <= 2


@pytest.mark.parametrize("stated", [(46.5, 294), (136.5, 114)])
def test_an_arm_peak_off_zero_gives_the_direction_that_fits(geant4_burst, stated):
    text = warnings_of(
        geant4_burst[0], cp.Response.ideal(cp.Source.local(*stated)), geant4_burst[1], selection=OPEN
    )
    assert "ARM peak is off zero" in text and "best from local:43." in text


def test_the_source_is_found_unless_there_is_none(geant4_burst):
    events, background = geant4_burst
    assert locate(events, background).separation_deg(SOURCE) < 0.5
    halves = background.events.between(400, 450), background.events.between(450, 500)
    with pytest.raises(cp.InputError, match="No source stands out"):
        locate(halves[0], cp.Background.from_events(halves[1], scale=1))


def test_another_spectrum():
    rng = np.random.default_rng(0)
    assert "spectrum disagrees" in warnings_of(
        ideal(2000, rng, spectrum="powerlaw:2,100,1000"), Toy().response(rng)
    )


def test_a_forgotten_background(geant4_response, geant4_burst):
    text = warnings_of(cp.Events.concatenate([geant4_burst[0], geant4_burst[1].events]), geant4_response)
    assert "ARM distribution disagrees" in text and "`on` and `off`" in text


def test_a_harmonic_that_polarization_cannot_cause():
    rng = np.random.default_rng(0)
    events = ideal(6000, rng, 0.5)
    lopsided = events[rng.random(6000) < 0.85 + 0.15 * np.cos(BASIS.azimuth(events.direction))]
    assert "harmonics that polarization cannot cause" in warnings_of(lopsided, Toy().response(rng))


def test_coordinates_that_differ_from_the_simulations(geant4_response, geant4_burst):
    def shifted(events):
        return replace(events, sites=replace(events.sites, position=events.sites.position + np.float32(30)))

    background = replace(geant4_burst[1], events=shifted(geant4_burst[1].events))
    assert "origin of coordinates" in warnings_of(shifted(geant4_burst[0]), geant4_response, background)


@pytest.mark.parametrize("sample", ["unpolarized run", "polarized runs", "background sample"])
def test_a_small_reference_is_told_the_size_that_would_do(sample):
    def warning(size):
        rng, toy = np.random.default_rng(0), Toy()
        sizes = {"unpolarized run": 60_000, "polarized runs": 60_000, "background sample": 30_000} | {
            sample: size
        }
        response = toy.response(rng, sizes["unpolarized run"], sizes["polarized runs"] // 2)
        events, background = toy.observation(rng, 3000, 3000, 0.9, 30, 3000 / sizes["background sample"])
        result = cp.fit(events, response, background, method="mlm", selection=OPEN, trials=0)
        return "".join(text for text in result.warnings if f"too few events in the {sample}" in text)

    needed = int(warning(1200).split(" or ")[1].split()[0].replace(",", ""))
    assert 3600 < needed < 40_000 and not warning(needed)


def test_off_intervals_that_disagree():
    rng = np.random.default_rng(0)

    def warning(second):
        spans = [(0, 100), (110, 140), (150, 200)]
        parts = zip((ideal(4000, rng), ideal(1500, rng), second), spans, strict=True)
        events = cp.Events.concatenate(
            replace(part, time=rng.uniform(*span, len(part))) for part, span in parts
        )
        observation = cp.Observation(events, on=spans[1], off=spans[::2], background_order=0)
        return "".join(
            one.message for one in interval_warnings(observation.background, spans[::2], BASIS, 2000)
        )

    assert warning(ideal(2000, rng)) == ""
    assert "disagree in rate" in warning(ideal(2600, rng))
    assert "disagree in azimuth" in warning(ideal(2000, rng, 0.6))


def test_positions_in_millimetres(geant4_response, short_burst):
    assert "in mm?" in warnings_of(
        replace(short_burst[0], distance=10 * short_burst[0].distance), geant4_response
    )

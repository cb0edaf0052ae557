"""A polarization that is fixed on the sky is recovered from an instrument that turns."""

import math
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from truth import BASIS, OPEN, SOURCE, Toy, assert_recovers, assert_standard_normal, pulls

import comptonpol as cp
from comptonpol.data.attitude import axis_angles
from comptonpol.frames.conventions import convention_basis
from comptonpol.frames.source import parse_source
from comptonpol.frames.vectors import perpendiculars

TOY = Toy(0.9, 0.15)
CRAB = "galactic:184.5575,-5.7843"
SIMULATED = ["--instrument", "germanium-array", "--spectrum", "mono:250"]


def rolled(sky, roll, local=BASIS):
    """Attitudes that keep the sky source at the local one, with north at the local angle `-roll`."""
    iau = convention_basis(sky, "iau")
    on_sky = np.stack(
        [iau.vector(roll), iau.vector(roll + np.pi / 2), np.tile(iau.towards_source, (len(roll), 1))], -1
    )
    return on_sky @ np.array([local.zero, local.ninety, local.towards_source])


def with_attitude(events, attitudes, time):
    return replace(
        events, time=time, x_axis=axis_angles(attitudes[:, :, 0]), z_axis=axis_angles(attitudes[:, :, 2])
    )


def rolling_observation(sky, rng, counts, sweep_deg):
    """A fading source, 0.8 at 70 deg, in 12 stretches of time; and a background fixed to the instrument."""
    parts = []
    for step, share in enumerate(np.linspace(1.8, 0.2, 12) / 12):
        roll = sweep_deg * step / 12
        for part in (
            TOY.source(rng.poisson(counts * share), rng, 0.8, 70 - roll),
            TOY.background(rng.poisson(counts / 24), rng),
        ):
            parts.append(
                with_attitude(
                    part, rolled(sky, np.full(len(part), math.radians(roll))), step + rng.random(len(part))
                )
            )
    return cp.Events.concatenate(parts), cp.Background.from_events(
        TOY.background(3 * counts, rng), scale=1 / 6
    )


@pytest.mark.parametrize("method", ["weighted", "mlm", "standard"])
@pytest.mark.parametrize(("sky", "sweep_deg"), [(CRAB, 0), ("icrs:30,90", 100), ("icrs:200,-40", 360)])
def test_a_response_in_the_instrument_frame_follows_a_roll(method, sky, sweep_deg):
    rng, sky = np.random.default_rng(0), parse_source(sky)
    events, background = rolling_observation(sky, rng, 20_000, sweep_deg)
    result = cp.fit(
        events, TOY.response(rng, 60_000, 15_000), background, source=sky, method=method, trials=0
    )
    assert_recovers(result, 0.8, 70, references=(60_000, 30_000))
    assert result.convention == "iau" and (result.electric_vector is None) == (sweep_deg > 0)
    assert result.goodness_of_fit.p_value > 1e-4


@pytest.mark.slow
def test_errors_hold_under_a_roll():
    rng, sky, results = np.random.default_rng(1), parse_source(CRAB), []
    for _ in range(60):
        events, background = rolling_observation(sky, rng, 2400, 70)
        response = TOY.response(rng, 4000, 1500)
        results.append(
            cp.fit(events, response, background, source=sky, method="mlm", selection=OPEN, trials=0)
        )
    assert_standard_normal([pulls(result, 0.8, 70) for result in results])


def write_orientation(attitudes):
    x, z = (np.degrees(axis_angles(attitudes[:, :, axis])) for axis in (0, 2))
    rows = (f"OG {1.8e9 + 10 * n} {x[n, 1]} {x[n, 0]} {z[n, 1]} {z[n, 0]}" for n in range(len(x)))
    Path("turning.ori").write_text("\n".join(["Type OrientationsGalactic", *rows]))
    return ["--orientation", "turning.ori"]


@pytest.mark.parametrize(("sky", "tilt_deg", "frame"), [("icrs:0,90", 0, "local:0,"), (CRAB, 50, None)])
@pytest.mark.slow
def test_the_simulator_follows_an_orientation(command, sky, tilt_deg, frame):
    towards, steps = parse_source(sky).vector, np.linspace(0, 1, 13)
    start = np.column_stack([*perpendiculars(towards), towards])
    orientation = write_orientation(
        start @ Rotation.from_euler("ZX", np.outer(steps, [200, tilt_deg]), degrees=True).as_matrix()
    )
    command.json(
        "simulate",
        *SIMULATED,
        "--source",
        sky,
        *orientation,
        "--polarization",
        "0.7:25",
        "--photons",
        60_000,
        "-o",
        "a.tra",
    )
    fit = ["fit", "a.tra", "--source", sky, "--trials", 0]
    document = command.json(*fit, *SIMULATED, "--photons", 500_000)
    assert document["convention"] == "iau" and not document["warnings"]
    assert document["local_source"] is None if frame is None else document["local_source"].startswith(frame)
    for result in document["results"].values():
        assert_recovers(SimpleNamespace(**result), 0.7, 25)
    assert "undefined" in command.error(*fit, "--ideal", "--convention", "relative-x")

    command.json(
        "response", *SIMULATED, "--source", sky, *orientation, "--photons", 200_000, "-o", "sky.fits"
    )
    assert_recovers(
        SimpleNamespace(**command.json(*fit, "--response", "sky.fits")["results"]["weighted"]), 0.7, 25
    )
    early = command.json(*fit, "--response", "sky.fits", "--on", "1800000000:1800000030")
    assert_recovers(SimpleNamespace(**early["results"]["weighted"]), 0.7, 25)
    for part in command.json(*fit, "--response", "sky.fits", "--time-bins", 2)["bins"]:
        assert_recovers(SimpleNamespace(**part["results"]["weighted"]), 0.7, 25)
    if tilt_deg:
        command.json("simulate", *SIMULATED, "--source", "local:25,0", "--photons", 9000, "-o", "still.fits")
        assert "The source moves" in command.error(*fit, "--unpolarized", "still.fits")


def test_a_sky_source_needs_an_attitude():
    with pytest.raises(cp.InputError, match="`orientation`"):
        cp.fit(
            TOY.source(200, np.random.default_rng(0)), cp.Response.ideal(SOURCE), source=parse_source(CRAB)
        )


def test_the_crab_by_every_kind_of_attitude(command, reference_data):
    folder = reference_data / "cosipy"
    ways = [
        [folder / "crab-621.tra.gz"],
        [folder / "crab-4676.hdf5"],
        [folder / "crab-4676.tra.gz", "--orientation", folder / "20280301_first_10sec.ori"],
        [folder / "crab-4676.tra.gz", "--orientation", folder / "20280301_first_10sec.fits"],
    ]
    documents = [
        command.json("fit", *way, "--source", CRAB, "--ideal", "--arm", 15, "--trials", 0) for way in ways
    ]
    for document in documents:
        assert parse_source(document["local_source"]).separation_deg(cp.Source.local(43.3, 118.4)) < 0.5
        assert not any("ARM peak" in warning for warning in document["warnings"])
    stokes = [[document["results"]["mlm"][key] for key in "qu"] for document in documents[1:]]
    assert np.ptp(stokes, axis=0).max() < 0.01
    assert "--orientation" in command.error("fit", folder / "crab-4676.tra.gz", "--source", CRAB, "--ideal")


def test_a_forecast_follows_the_orientation_for_its_duration(command):
    slew = Rotation.from_euler("X", np.linspace(0, 90, 10)[:, None], degrees=True).as_matrix()
    forecast = [
        "mdp",
        *SIMULATED,
        "--photons",
        100_000,
        "--fluence",
        10,
        "--method",
        "standard",
        "--trials",
        0,
    ]
    on_axis = command.json(*forecast, "--source", "local:0,0")["effective_area_cm2"]
    on_sky = [
        *forecast,
        "--source",
        "galactic:0,90",
        *write_orientation(slew),
        "--sky",
        "balloon",
        "--sky-scale",
        0.1,
    ]
    early = command.json(*on_sky, "--duration", 0.5)["effective_area_cm2"]
    assert early == pytest.approx(on_axis, rel=4 * math.sqrt(2 / 15_000))
    assert "covers only 90 s" in command.error(*on_sky, "--duration", 100)


@pytest.mark.parametrize("method", ["weighted", "mlm", "standard"])
def test_a_gap_during_a_roll_is_no_exposure(method):
    rng, sky = np.random.default_rng(2), parse_source(CRAB)
    events = cp.Events.concatenate([TOY.source(8000, rng), TOY.background(24_000, rng)])
    time = rng.uniform(0, 700, len(events))
    time[time > 50] += 300
    events = with_attitude(events, rolled(sky, np.radians(0.09 * time)), time)
    background = cp.Background.from_events(TOY.background(96_000, rng), scale=0.25)
    assert_recovers(
        cp.fit(events, TOY.response(rng), background, source=sky, method=method, trials=0),
        0,
        0,
        references=(40_000, 20_000),
    )


@pytest.mark.slow
def test_a_burst_over_a_background_that_turns_is_not_polarized(command):
    time = np.arange(601)
    rows = (f"OG {t} 90 0 0 {40 + 15 * math.sin(2 * math.pi * t / 100)}" for t in time)
    Path("swing.ori").write_text("\n".join(["Type OrientationsGalactic", *rows]))
    setting = ["--instrument", "germanium-array", "--source", "galactic:0,10", "--orientation", "swing.ori"]
    setting += ["--spectrum", "powerlaw:1.8,100,1500"]
    burst = ["--photons", 2e4, "--light-curve", "pulse:5,15,65", "--sky", "balloon"]
    command.json("simulate", *setting, *burst, "-o", "a.fits")
    intervals = ["--on", "0:100", "--off", "100:600", "--trials", 0, "--method", "weighted"]
    result = command.json("fit", "a.fits", *setting, "--photons", 3e5, *intervals)["results"]["weighted"]
    assert_recovers(SimpleNamespace(**result), 0, 0)

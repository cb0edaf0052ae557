"""A simulated source follows a model or a table, and bins of the events recover it."""

import math
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from truth import CAMERA, SIGMAS, assert_recovers

import comptonpol as cp
from comptonpol import models
from comptonpol.data.attitude import axis_angles
from comptonpol.frames.conventions import convention_basis
from comptonpol.frames.source import parse_source
from comptonpol.frames.vectors import perpendiculars
from comptonpol.simulation import run
from comptonpol.simulation.beams import DIRECTION, ELECTRIC
from comptonpol.workflow import simulate as simulating

INSTRUMENT, LOCAL, CRAB = "germanium-array", "local:30,70", "galactic:184.5575,-5.7843"
BEAM, WIDE = (INSTRUMENT, LOCAL, "mono:250"), (INSTRUMENT, LOCAL, "powerlaw:1,150,400")
LINE = ["simulate", "--instrument", INSTRUMENT, "--source", LOCAL, "--spectrum", "mono:250"]
PHOTONS, REFERENCE_PHOTONS = 150_000, 400_000
FIT = {"method": "weighted", "trials": 0}
SWING = "rotation:fraction=0.9,angle_deg=10,rate_deg_per_s=30,time=0"
PULSAR = "rvm:fraction=0.9,angle_deg=20,inclination_deg=0,obliquity_deg=30,phase=0"
BETWEEN_EDGES = np.sinc(1 / 4)
"""What is left of the fraction in a bin over which the angle turns evenly by 45 deg."""


@pytest.fixture(scope="module")
def response():
    return cp.simulate_response(*BEAM, photons=REFERENCE_PHOTONS)


def assert_bins(analysis, axis, truths):
    for result, truth in zip(analysis.bins[axis]["weighted"].results, truths, strict=True):
        assert_recovers(result, *truth, references=(20_000, 20_000))


def swept(first_deg, step_deg, count=4):
    """The fraction and the angle in each bin, for a fraction of 0.9 that turns by 45 deg in each."""
    return [(0.9 * BETWEEN_EDGES, first_deg + step_deg * (index + 0.5)) for index in range(count)]


@pytest.mark.parametrize("convention", ["stereographic", "relative-y"])
def test_a_rotation_comes_back_in_bins_of_time(response, convention):
    events = cp.simulate(*BEAM, photons=PHOTONS, polarization=SWING, duration=6, convention=convention)
    edges = [0, 1.5, 3, 4.5, 6]
    analysis = cp.analyse(cp.Observation(events), response, time_bins=edges, convention=convention, **FIT)
    assert_bins(analysis, "time", swept(10, 45))
    assert events.true_fraction is None


def test_a_step_comes_back_on_the_sky_while_the_instrument_rolls(tmp_path):
    towards, shares = parse_source(CRAB).vector, np.linspace(0, 1, 13)
    start = np.column_stack([*perpendiculars(towards), towards])
    attitudes = start @ Rotation.from_euler("Z", 200 * shares[:, None], degrees=True).as_matrix()
    x, z = (np.degrees(axis_angles(attitudes[:, :, axis]))[:, ::-1] for axis in (0, 2))
    rows = [f"OG {' '.join(map(str, row))}" for row in np.c_[1000 + 120 * shares, x, z]]
    (orientation := tmp_path / "rolling.ori").write_text("\n".join(["Type OrientationsGalactic", *rows]))
    step = models.Step(
        time=1060, fraction_before=0.9, angle_before_deg=25, fraction_after=0.6, angle_after_deg=100
    )
    events = cp.simulate(
        INSTRUMENT, CRAB, "mono:250", photons=PHOTONS, polarization=step, orientation=orientation
    )
    response = cp.simulate_response(INSTRUMENT, "local:0,0", "mono:250", photons=REFERENCE_PHOTONS)
    analysis = cp.analyse(cp.Observation(events), response, source=CRAB, time_bins=[1000, 1060, 1120], **FIT)
    assert_bins(analysis, "time", [(0.9, 25), (0.6, 100)])


def test_a_step_in_energy_comes_back_from_the_true_energies():
    step = "energy-step:energy=250,fraction_below=0,angle_below_deg=0,fraction_above=0.9,angle_above_deg=40"
    events = cp.simulate(*WIDE, photons=PHOTONS, polarization=step)
    for band, truth in (((150, 250), (0, 0)), ((250, 400), (0.9, 40))):
        part = events[(events.true_energy >= band[0]) & (events.true_energy < band[1])]
        response = cp.simulate_response(*WIDE[:2], "powerlaw:1,{},{}".format(*band), photons=200_000)
        assert_recovers(cp.fit(part, response, **FIT), *truth, references=(10_000, 10_000))


def test_a_rotating_vector_comes_back_in_bins_of_phase(response):
    fold = (0.3, 29.7, -1e-3)
    events = cp.simulate(*BEAM, photons=2 * PHOTONS, polarization=PULSAR, fold=fold, duration=50)
    since = events.time - 0.3
    assert events.phase == pytest.approx((29.7 * since - 5e-4 * since**2) % 1, abs=1e-6)
    observation = cp.Observation(replace(events, phase=None), fold=fold)
    analysis = cp.analyse(observation, response, phase_bins=np.linspace(0, 1, 9), **FIT)
    # Seen along the spin axis, the angle turns evenly with the star.
    assert_bins(analysis, "phase", swept(20, 45, 8))


def test_a_table_comes_back_through_the_command_line(command, response):
    Path("swing.csv").write_text("Time (ms),PD [%],PA\n0,90,20\n2000,90,155\n4000,90,110\n")
    command.json(*LINE, "--photons", 80_000, "--polarization", "swing.csv", "--duration", 4, "-o", "a.fits")
    analysis = cp.analyse(cp.Observation("a.fits"), response, time_bins=[0, 2, 4], **FIT)
    assert_bins(analysis, "time", swept(20, -45, 2))


class Thrown(Exception):
    """Ends a simulation once its photons are made."""


@pytest.fixture
def thrown(monkeypatch):
    """The photons that `simulate` hands to its engine."""

    def transport(instrument, photons, *_, **__):
        raise Thrown(photons)

    def photons(*arguments, **options):
        with pytest.raises(Thrown) as caught:
            cp.simulate(*arguments, **options)
        return caught.value.args[0]

    monkeypatch.setattr(run, "transport", transport)
    return photons


@pytest.mark.parametrize("angle_deg", [0, 33, 90, 135])
@pytest.mark.parametrize("distance", [None, 25])
def test_each_photon_has_the_vector_that_a_constant_source_gives_it(thrown, distance, angle_deg):
    source = replace(parse_source(LOCAL), distance=distance)
    still = models.Rotation(fraction=1, angle_deg=angle_deg, rate_deg_per_s=0)
    for polarization in ((1, angle_deg), still):
        photons = thrown(
            INSTRUMENT, source, "mono:250", photons=500, polarization=polarization, convention="relative-x"
        )
        flight, electric = photons[:, DIRECTION:ELECTRIC], photons[:, ELECTRIC:]
        central = convention_basis(source, "relative-x").vector(math.radians(angle_deg))
        turns = [Rotation.align_vectors(one, -source.vector)[0] for one in flight[:20]]
        expected = np.array([turn.apply(central) for turn in turns])
        assert np.abs(np.sum(expected * electric[:20], axis=1)) == pytest.approx(np.ones(20))
        assert np.linalg.norm(electric, axis=1) == pytest.approx(np.ones(500))


def test_photons_have_the_stokes_parameters_of_a_function(thrown):
    function = models.Function(lambda time, energy, phase, u: ((energy - 275) / 200, u), u=-0.5)
    photons = thrown(*WIDE, photons=100_000, polarization=function)
    angle = convention_basis(parse_source(LOCAL), "stereographic").azimuth(photons[:, ELECTRIC:])
    for part in np.array_split(np.argsort(photons[:, 0]), 4):
        found, truth = np.exp(2j * angle[part]).mean(), (photons[part, 0].mean() - 275) / 200 - 0.5j
        assert abs(found - truth) < SIGMAS / math.sqrt(len(part))


@pytest.mark.parametrize(
    "same", [models.Constant(fraction=0.6, angle_deg=60), "constant:fraction=0.6,angle_deg=60", "0.6:60"]
)
def test_a_constant_model_is_the_pair(same):
    first, second = (cp.simulate(*BEAM, photons=2000, polarization=one) for one in ((0.6, 60), same))
    assert first.direction.tolist() == second.direction.tolist() and second.true_fraction == 0.6


def test_the_output_states_the_default_time_and_that_text_gives_the_same_events(command):
    line = [*LINE, "--photons", 2000, "--light-curve", "flat:20,26", "--polarization"]
    stated = command.json(*line, SWING.removesuffix(",time=0"), "-o", "a.csv")["polarization"]
    assert stated == SWING.replace("time=0", "time=23")
    command.json(*line, stated, "-o", "b.csv")
    assert Path("a.csv").read_text() == Path("b.csv").read_text()


@pytest.mark.parametrize("engine", ["builtin", pytest.param("geant4", marks=pytest.mark.slow)])
def test_true_hits_follow_a_model(tmp_path, engine, request):
    if engine == "geant4":
        request.getfixturevalue("geant4")
    # Photons scatter across their electric vector, which is along x at 0 deg and along y at 90 deg.
    for time, sign in ((2, -1), (-1, 1)):
        step = models.Step(
            time=time, fraction_before=1, angle_before_deg=0, fraction_after=1, angle_after_deg=90
        )
        path = tmp_path / f"{time}.csv"
        beam = INSTRUMENT, "local:0,0", "mono:250"
        cp.simulate(*beam, photons=30_000, polarization=step, engine=engine, output=path, true_hits=True)
        hits = np.genfromtxt(path, delimiter=",", skip_header=1)
        steps = np.diff(hits, axis=0)
        x, y = steps[(steps[:, 0] == 0) & (np.hypot(steps[:, 1], steps[:, 2]) > 0.3), 1:3].T
        assert sign * np.mean(np.cos(2 * np.arctan2(y, x))) > SIGMAS / math.sqrt(2 * len(x))


@pytest.mark.parametrize(
    ("polarization", "words"),
    [
        ("rotation:fraction=0.7,angle_deg=10", "Give rate_deg_per_s"),
        ("rotation:fraction=0.7,angle_deg=10,rate_deg_per_s=0..9", "Give rate_deg_per_s"),
        ("constant:fraction=0.7", "Give angle_deg"),
        ("rotaton:fraction=0.7", "is no file, and none of FRACTION:ANGLE, NAME.*rotation"),
        (PULSAR, "Give `fold`"),
        (models.Function(lambda time, energy, phase: (0.5 * (phase > 0.5), 0)), "Give `fold`"),
        ({"phase": [0, 1], "q": [0, 0], "u": [0, 1]}, "Give `fold`"),
        (
            "energy-slope:fraction=0.9,angle_deg=0,fraction_per_decade=1,angle_deg_per_decade=0,energy=300",
            "fraction of 1.025 at .* 400 keV",
        ),
        (models.Function(lambda time, energy, phase: (0.8, 0.8 * time)), "fraction of 1.131"),
        (lambda time, energy, phase: (0, 0), "models.Function"),
        ({"time": [0, 0.5], "q": [0, 0], "u": [0, 1]}, "from 0.5 to 1 s.*`light_curve`"),
        ({"start": [0, 0.6], "stop": [0.5, 1], "q": [0, 0], "u": [0, 1]}, "from 0.5 to 0.6 s"),
        ({"energy": [200, 400], "q": [0, 0], "u": [0, 1]}, "from 150 to 200 keV.*`spectrum`"),
    ],
)
def test_a_polarization_that_cannot_be_simulated_is_refused_before_any_photon(thrown, polarization, words):
    with pytest.raises(cp.InputError, match=words):
        cp.simulate(*WIDE, photons=1000, polarization=polarization)


def test_a_brief_excess_is_refused_when_a_photon_meets_it(monkeypatch):
    def spike(time, energy, phase):
        return np.where((time > 0.4) & (time < 0.41), 1.5, 0), 0

    monkeypatch.setattr("comptonpol.simulation.polarization._PROBE_PHOTONS", 0)
    with pytest.raises(cp.InputError, match=r"fraction of 1\.5 at 0\.40"):
        cp.simulate(*BEAM, photons=5000, polarization=models.Function(spike))


def test_a_table_may_have_gaps_outside_the_good_time():
    table = {"start": [0, 6], "stop": [5, 10], "q": [0.1, 0.2], "u": [0, 0], "q_error": [1, 0]}
    events = cp.simulate(*BEAM, photons=2000, polarization=table, duration=10, good_times=[(0, 5), (6, 10)])
    assert len(events) and not len(events.between(5, 6))


def test_cosima_takes_only_a_constant(command):
    line = ["simulate", "--instrument", CAMERA, *LINE[3:], "--cosima", "runs"]
    assert "constant polarization" in command.error(*line, "--polarization", SWING)
    assert "--fold does nothing" in command.error(*line, "--fold", "0,30")
    command.json(*line, "--polarization", "constant:fraction=0.8,angle_deg=30")
    assert " 0.8 " in Path("runs/observed.source").read_text()


def test_a_table_is_found_beside_a_configuration(command):
    Path("setup").mkdir()
    Path("setup/swing.csv").write_text("time,q,u\n0,0,0\n1,0.5,0\n")
    Path("setup/run.toml").write_text('polarization = "swing.csv"')
    document = command.json(*LINE, "--photons", 500, "--config", "setup/run.toml", "-o", "a.fits")
    assert "setup/swing.csv" in document["provenance"]["inputs"]


def scene_with(polarization, monkeypatch, **options):
    monkeypatch.setattr(simulating, "_write", lambda scene, *_: scene)
    return cp.simulate(*BEAM, photons=5000, polarization=polarization, output="unwritten.fits", **options)


def test_only_what_is_known_in_full_is_kept_for_resuming(monkeypatch, tmp_path):
    monkeypatch.setattr(run, "CHUNK_PHOTONS", 1000)
    function = models.Function(lambda time, energy, phase: (0.5 * time, 0))
    for polarization, is_kept in ((function, False), (SWING, True)):
        chunks = scene_with(polarization, monkeypatch).run.event_chunks(tmp_path)
        next(chunks)
        assert bool(list(tmp_path.rglob("*.npz"))) == is_kept
        chunks.close()


def test_runs_that_differ_in_their_polarization_have_other_fingerprints(monkeypatch):
    table = {"time": [0, 1], "q": [0, 0.5], "u": [0, 0]}
    runs = [
        (None, {}),
        (SWING, {}),
        (SWING.replace("=30", "=30.000001"), {}),
        (SWING, {"convention": "relative-y"}),
        (PULSAR, {"fold": (0, 30)}),
        (PULSAR, {"fold": (0, 30.000001)}),
        (table, {}),
        (table | {"q": [0, 0.500001]}, {}),
    ]
    assert len({scene_with(one, monkeypatch, **more).run.fingerprint for one, more in runs}) == len(runs)


def rising(time, energy, phase):
    return 0.5 * time, 0


def test_a_worker_with_another_version_of_a_function_is_refused(monkeypatch):
    sent = pickle.dumps(scene_with(models.Function(rising), monkeypatch).source.polarization)
    assert pickle.loads(sent).name == "rising"
    monkeypatch.setitem(globals(), "rising", lambda time, energy, phase: (0.4 * time, 0))
    with pytest.raises(cp.InputError, match="same version of your function"):
        pickle.loads(sent)

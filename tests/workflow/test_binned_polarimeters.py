"""polpy's events and responses."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from measured_bursts import analyse as measured_burst
from polarimeters import SPECTRUM, Flat
from truth import SIGMAS, assert_rate, assert_recovers, assert_standard_normal, pulls

import comptonpol as cp

TIMES = {"on": (100, 110), "off": [(0, 100), (110, 200)]}


@pytest.fixture
def observe(tmp_path):
    """An analysis of a burst with so many counts in each bin."""
    rng, responses = np.random.default_rng(0), {}

    def observe(polarimeter, source, rate=100, dead=0, keywords=None, **options):
        if polarimeter not in responses:
            path = polarimeter.write_response(
                tmp_path / f"{len(responses)}.prsp", is_reversed=polarimeter.bins == 8
            )
            responses[polarimeter] = cp.read_response(path, spectrum=SPECTRUM)
        events = polarimeter.write_events(tmp_path / "a.pevt", rng, source, rate, dead, **keywords or {})
        return cp.analyse(cp.Observation(events, **TIMES), responses[polarimeter], **{"trials": 0} | options)

    return observe


def codes(analysis):
    return [one.code for one in analysis.findings]


@pytest.mark.parametrize("polarimeter", [Flat(), Flat(360, 140, 200), Flat(8, 50, 310)])
def test_the_angle_on_the_sky_is_recovered_despite_dead_time(observe, polarimeter):
    analysis = observe(polarimeter, 60_000 * polarimeter.shares(0.5, 110), rate=3000, dead=0.4)
    result = analysis.results["standard"]
    assert (result.convention, result.verdict) == ("iau", "detected") and "angle-frame" not in codes(analysis)
    # A poor fit, which comes by chance once in a thousand times, widens the error.
    assert_recovers(result, 0.5, 110, systematic=result.systematic_error)
    assert analysis.to_dict()["exposure"]["live_s"]["on"] == pytest.approx(6, abs=0.02)


@pytest.mark.parametrize(
    ("polarimeter", "keywords", "words"),
    [
        (Flat(8, 150, 80, follows_the_format=False), {}, "follows the detector's own axes"),
        (Flat(8, 150, 15, follows_the_format=False), {}, "follows the detector's own axes"),
        (Flat(), {"RAGRB": 30, "DECGRB": 200}, "place on the sky is not known"),
        (Flat(), {"RAGRB": 250, "DECGRB": 10}, "not that of a source at"),
        (Flat(), {"RAX": 100}, "not at right angles"),
    ],
)
def test_no_angle_on_the_sky_that_the_files_do_not_support(observe, polarimeter, keywords, words):
    source = 5000 * polarimeter.shares(0, 0)
    analysis = observe(polarimeter, source, keywords=keywords)
    assert analysis.results["standard"].convention == "response" and words in analysis.warnings[0]
    with pytest.raises(cp.InputError, match="no angle on the sky"):
        observe(polarimeter, source, keywords=keywords, convention="iau")


@pytest.mark.parametrize("fraction", [0, pytest.param(0.6, marks=pytest.mark.slow)])
def test_errors_hold_when_the_odd_bins_are_not_as_efficient_as_the_response_says(observe, fraction):
    polarimeter = Flat(8)
    source = 4000 * polarimeter.shares(fraction, 20) * np.tile([1, 0.5], 4)
    analyses = [observe(polarimeter, source) for _ in range(80)]
    assert all("bin-groups" in codes(one) for one in analyses)
    assert_standard_normal([pulls(one.results["standard"], fraction, 20) for one in analyses])
    assert_rate([one.results["standard"].goodness_of_fit.p_value < 0.5 for one in analyses], 0.5)


def test_a_misfit_that_is_not_mended_makes_a_signal_doubtful_until_its_groups_are_given(observe):
    polarimeter, efficiency = Flat(), np.r_[np.full(2, 0.6), np.ones(10)]
    source = 50_000 * polarimeter.shares(0, 0) * efficiency
    analysis = observe(polarimeter, source, time_bins=2)
    for result in (analysis.results["standard"], *analysis.bins["time"]["standard"].results):
        assert not result.detected and result.systematic_error > 0
    assert "harmonics" in codes(analysis)
    analysis = observe(polarimeter, source, bin_groups=efficiency, time_bins=2)
    assert not codes(analysis) and analysis.results["standard"].systematic_error == 0
    assert_recovers(analysis.bins["time"]["standard"].results[0], 0, 0)


def test_the_mdp_is_the_closed_form_and_the_forecasts(observe, tmp_path):
    polarimeter = Flat()
    result = observe(polarimeter, 3000 * polarimeter.shares(0, 0), trials=10_000).results["standard"]
    assert result.mdp99 == pytest.approx(result.mdp99_closed_form, abs=SIGMAS * result.mdp99_error)
    assert result.mdp99_analytic == pytest.approx(result.mdp99_closed_form, rel=0.1)
    background = cp.read_events(tmp_path / "a.pevt")
    background = cp.Background.from_events(background[np.abs(background.time - 105) > 5], scale=10 / 190)
    response = cp.read_response(tmp_path / "0.prsp", spectrum=SPECTRUM)
    forecast = cp.sensitivity(response, counts=result.source_counts, background=background, trials=0)
    assert forecast.results["standard"].mdp99 == pytest.approx(result.mdp99_closed_form, rel=0.02)


def test_the_halves_combine_to_the_whole(observe, tmp_path):
    polarimeter = Flat()
    whole = observe(polarimeter, 8000 * polarimeter.shares(0.5, 40), rate=500).results["standard"]
    response = cp.read_response(tmp_path / "0.prsp", spectrum=SPECTRUM)
    halves = (cp.Observation(tmp_path / "a.pevt", **TIMES | {"on": on}) for on in ((100, 105), (105, 110)))
    joint = cp.combine([cp.analyse(half, response, trials=0) for half in halves]).results["standard"]
    assert (joint.q, joint.u) == pytest.approx((whole.q, whole.u), abs=0.2 * whole.covariance[0][0] ** 0.5)
    assert np.trace(joint.covariance) == pytest.approx(np.trace(whole.covariance), rel=0.03)


def test_the_commands(command):
    polarimeter, rng = Flat(), np.random.default_rng(1)
    polarimeter.write_response("a.prsp"), Flat(8).write_response("other.prsp")
    polarimeter.write_events("a.pevt", rng, 6000 * polarimeter.shares(0.7, 60), 100)
    with fits.open("a.pevt", mode="update") as hdus:
        hdus[1].data["SABIN"][:5], hdus[1].data["CHANNEL"][5:8] = -1, -1
    line = ["fit", "a.pevt", "--on", "100:110", "--off", "0:100", "--trials", 200]
    with_response = [*line, "--response", "a.prsp", "--spectrum", SPECTRUM]
    document = command.json(*with_response, "--time-bins", 2, "--out", "run")
    assert document["events"]["skipped"] == {"no azimuth": 5, "invalid channel": 3}
    assert document["source"].startswith("icrs:") and document["constancy"]["time"]["standard"]["groups"] == 2
    stored = cp.read_analysis("run")
    assert_recovers(stored.results["standard"], 0.7, 60)
    assert Path("run/observation.png").is_file() and stored.results["standard"]._histogram.own_span_deg == 360
    assert command.json("mdp", *with_response[-4:], "--counts", 500, "--trials", 200)["results"]["standard"][
        "mdp99"
    ]
    assert [command.json("info", name)["kind"] for name in ("a.pevt", "a.prsp")] == [
        "events",
        "binned response",
    ]
    for wrong, words in (
        ([*line, "--response", "a.prsp"], "needs the source's --spectrum"),
        ([*line, "--response", "other.prsp", "--spectrum", SPECTRUM], "has 12 bins of azimuth"),
        ([*line, "--response", "a.prsp", "--spectrum", "mono:20"], "no photons where"),
        ([*line, "--ideal", "--source", "local:0,0"], "its .prsp as --response"),
        (
            [*line, "--instrument", "germanium-array", "--spectrum", SPECTRUM, "--source", "local:0,0"],
            "azimuths alone",
        ),
        ([*with_response, "--energy", "100:200"], "Drop --energy"),
        ([*with_response, "--method", "mlm"], "Drop --method"),
        ([*with_response, "--fit-spectrum"], "Drop --fit-spectrum"),
        ([*with_response, "--background-scale", "fit"], "Drop --background-scale fit"),
        ([*with_response, "--bin-groups", 11], "fewer --bin-groups"),
        (["mdp", *with_response[-4:], "--fluence", 5], "not to be trusted"),
        (["convert", "a.pevt", "b.fits"], "azimuths alone"),
        (["fit", "a.pevt", "--ideal"], "Give the direction as --source"),
    ):
        assert words in command.error(*wrong), wrong


@pytest.mark.parametrize(
    ("name", "counts", "one", "two"),
    [
        ("190530A", (2657, 802), (0.20, 47.9), (0.18, 5.4)),
        ("180427A", (1643, 633), (0.11, 80.5), (0.43, 12.1)),
    ],
)
def test_the_measured_bursts(reference_data, name, counts, one, two):
    """The fractions and deviances are those of plain NumPy fits."""
    for mend, (fraction, deviance), code in ((False, one, "harmonics"), (True, two, "bin-groups")):
        analysis = measured_burst(reference_data / "czti", name, mend=mend, trials=0)
        result = analysis.results["standard"]
        assert (result.counts, round(result.background_counts)) == counts
        assert result.fraction == pytest.approx(fraction, abs=0.03) and result.verdict == "not detected"
        assert result.goodness_of_fit.chi_square == pytest.approx(deviance, rel=0.15)
        assert {code, "angle-frame"} <= set(codes(analysis)) and result.convention == "response"

"""Scans and catalogues, against closed forms and against single forecasts."""

import math
from pathlib import Path

import numpy as np
import pytest
from astropy import units
from astropy.table import Table
from scipy.integrate import quad
from truth import SIGMAS

import comptonpol as cp
from comptonpol.analysis.forecast import Forecaster
from comptonpol.analysis.mdp_curve import MdpCurve
from comptonpol.analysis.reduction.settings import Settings
from comptonpol.data.bursts import EDGES
from comptonpol.io.catalogue import GBM_BAND, read_catalogue
from comptonpol.physics.energy_fluence import photons_per_erg
from comptonpol.workflow.design.population import field_of_view

INSTRUMENT, SPECTRUM, PHOTONS = "germanium-array", "powerlaw:2,100,1000", 160_000
BEAM = {"instrument": INSTRUMENT, "source": "local:30,0", "spectrum": SPECTRUM, "photons": PHOTONS}
KEV_PER_ERG = units.erg.to("keV")


@pytest.fixture(scope="module")
def response():
    return cp.simulate_response(**BEAM)


@pytest.mark.parametrize(
    ("spectrum", "band", "kev_for_each_photon"),
    [
        ("mono:500", None, 500),
        (SPECTRUM, None, math.log(10) / 0.009),
        (SPECTRUM, (200, 400), math.log(2) / 0.009),
        (SPECTRUM, (10, 1000), math.log(100) / 0.009),
    ],
)
def test_an_erg_has_the_photons_of_the_closed_form(spectrum, band, kev_for_each_photon):
    found = photons_per_erg(
        cp.Spectrum.line(500) if "mono" in spectrum else cp.Spectrum.power_law(2, 100, 1000), band
    )
    assert found == pytest.approx(KEV_PER_ERG / kev_for_each_photon, rel=1e-4)


def test_a_table_is_not_continued_past_its_ends():
    with pytest.raises(cp.InputError, match="energy in `band` is not known"):
        photons_per_erg(cp.Spectrum.from_table([100, 1000], [1, 0.01]), (10, 1000))


def test_mdp_takes_erg_and_finds_the_fluence_of_a_target(command):
    line = ["mdp", *(word for key, value in BEAM.items() for word in (f"--{key}", value)), "--trials", 0]
    found = command.json(*line, "--target-mdp", 0.3, "--band", "200:400")
    assert found["results"]["weighted"]["mdp99"] == pytest.approx(0.3, rel=0.01)
    again = command.json(*line, "--energy-fluence", found["energy_fluence_erg_cm2"], "--band", "200:400")
    assert again["source_counts"] == pytest.approx(found["source_counts"])
    assert (
        "photons per cm2" in (error := command.error(*line, "--fluence", 1e-5))
        and "--energy-fluence" in error
    )
    assert "No source reaches" in command.error(*line, "--target-mdp", 0.05, "--systematic-floor", 0.02)


def test_simulate_takes_erg_and_warns_of_erg_that_are_given_as_photons(command):
    line = (
        "simulate",
        "--instrument",
        INSTRUMENT,
        "--source",
        "local:0,0",
        "--spectrum",
        "mono:500",
        "-o",
        "a.fits",
    )
    found = command.json(*line, "--energy-fluence", 1e-5)
    assert found["fluence_per_cm2"] == pytest.approx(1e-5 * KEV_PER_ERG / 500, rel=1e-3)
    assert "--energy-fluence" in " ".join(command.json(*line, "--fluence", 1e-5)["warnings"])


def test_a_row_is_the_forecast_for_its_point(response):
    options = {"sky": "balloon", "method": ["weighted", "standard"]}
    scan = cp.scan(**BEAM, over={"fluence": [0.01, 10], "duration": [2, 20]}, **options)
    assert [(row["fluence"], row["duration"]) for row in scan.rows] == [
        (0.01, 2),
        (0.01, 20),
        (10, 2),
        (10, 20),
    ]
    for row in scan.rows[2:]:
        single = cp.sensitivity(response, fluence=10, duration=row["duration"], trials=0, **options)
        assert row["effective_area_cm2"] == response.effective_area_cm2
        for method, forecast in single.results.items():
            # The references add at most a tenth of the variance.
            assert 1 <= forecast.mdp99 / row["mdp99"][method] < 1.06
    assert scan.rows[0]["mdp99"]["weighted"] is None and scan.rows[0]["failed"]
    assert scan.to_table()["mdp99_standard"][3] == scan.rows[3]["mdp99"]["standard"]


@pytest.mark.slow
def test_the_modulation_factor_is_that_of_the_azimuths_at_the_given_cuts():
    cuts = cp.Selection(scatter_angle_deg=(60, 120), arm_deg=10)
    (row,) = cp.scan(INSTRUMENT, "local:0,0", "mono:300", photons=PHOTONS, selection=cuts).rows
    means = []
    for angle in (0, 90):
        events = cp.simulate(INSTRUMENT, "local:0,0", "mono:300", photons=PHOTONS, polarization=(1, angle))
        x, y, z = events.direction.T
        theta = np.degrees(events.theta)
        is_kept = (theta >= 60) & (theta < 120) & (np.abs(np.degrees(np.arccos(-z)) - theta) <= 10)
        cosine = np.cos(2 * np.arctan2(y, x))[is_kept]
        means.append(cosine.mean() / np.mean(cosine**2))
    error = math.hypot(row["modulation_factor_error"], math.sqrt(1 / len(cosine)))
    assert abs(row["modulation_factor"] - abs(np.diff(means)[0]) / 2) < SIGMAS * error
    area = row["effective_area_cm2"] * is_kept.mean()
    assert row["selected_area_cm2"] == pytest.approx(area, rel=SIGMAS * math.sqrt(2 / len(cosine)))
    assert row["mdp99"]["weighted"] is None and row["failed"] is None


@pytest.mark.slow
def test_a_source_straight_below_the_instrument_has_its_row():
    (row,) = cp.scan(INSTRUMENT, "local:180,0", SPECTRUM, fluence=30, photons=40_000, method="standard").rows
    assert 0 < row["mdp99"]["standard"] < 1


def test_a_point_with_no_events_is_a_row_with_zero_area(command):
    line = "scan", "--instrument", INSTRUMENT, "--over", "energy=12,300", "--photons", PHOTONS
    nothing, some = command.json(*line, "--target-mdp", 0.3, "--out", "run")["rows"]
    assert nothing["effective_area_cm2"] == 0 and nothing["modulation_factor"] is None
    assert some["mdp99"]["weighted"] == pytest.approx(0.3, rel=0.01)
    assert some["energy_fluence"] == pytest.approx(some["fluence"] * 300 / KEV_PER_ERG)
    assert list(Table.read("run/scan.ecsv")["energy"].quantity) == [12 * units.keV, 300 * units.keV]
    assert Path("run/report.html").read_text().count("data:image/png") == 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"over": "flux=1,2"}, "with one of fluence"),
        ({"over": ["zenith=0,10", "zenith=20"]}, "twice"),
        ({"over": "zenith=0,200"}, "from 0 to 180"),
        ({"over": "fluence=1,x"}, "Give numbers"),
        ({"over": {"fluence": [1e-5] * units.erg / units.cm**2}}, "as `energy_fluence`"),
        ({"over": "fluence=1", "target_mdp": 0.3}, "in one way"),
        ({"over": "duration=1,2"}, "does nothing without"),
        ({"target_mdp": 30}, "0.2 for 20"),
        ({"energy_fluence": 1e-5, "band": "0.01:1"}, "Give it in keV"),
        ({"years": 3}, "without `catalogue`"),
        ({"catalogue": {"t90": [1], "fluence": [1e-5]}}, "needs `years`"),
        ({"catalogue": {"t90": [1], "fluence": [30]}, "years": 1}, "in erg/cm2"),
        ({"catalogue": {"t90": [1], "S": [1e-5]}, "years": 1}, "Name its own in `columns`"),
    ],
)
def test_a_slip_is_named(options, words):
    with pytest.raises(cp.InputError, match=words):
        cp.scan(**BEAM, **options)


GBM = """Results from heasarc_fermigbrst: Fermi GBM Burst Catalog
Coordinate system:  Equatorial
|name |t90 |fluence|flnc_best_fitting_model|flnc_band_alpha|flnc_band_beta|flnc_band_epeak|flnc_comp_index|\
flnc_comp_epeak|flnc_plaw_index|flnc_sbpl_indx1|flnc_sbpl_indx2|flnc_sbpl_brken|flnc_sbpl_brksc|
|GRB1 | 10 |2.0e-05|flnc_comp | -1 |-2.5|300|-0.5|300|-1.5|-1|-2.5|200|0.3|
|GRB2 | 20 |1.0e-06|flnc_plaw | -1 |-2.5|300|-0.5|300|-1.5|-1|-2.5|200|0.3|
|GRB3 |0.5 |3.0e-06|flnc_sbpl | -1 |-2.5|300|-0.5|300|-1.5|-1|-2.5|200|0.3|
|GRB4 |  5 |4.0e-06|          | -1 |-2.5|300|    |   |    |  |    |   |   |
|GRB5 |  5 |4.0e-06|          |    |    |   |    |   |    |  |    |   |   |
|GRB6 |    |       |          |    |    |   |    |   |    |  |    |   |   |
"""


def test_each_burst_has_its_best_fit_and_its_fluence(tmp_path):
    (tmp_path / "gbm.txt").write_text(GBM)
    _, bursts = read_catalogue(tmp_path / "gbm.txt", None, GBM_BAND, None)
    assert bursts.names == ["GRB1", "GRB2", "GRB3", "GRB4"] and list(bursts.seconds) == [10, 20, 0.5, 5]
    assert bursts.skipped == {"no possible t90 or fluence": 1, "no spectrum": 1}
    shapes = [
        lambda e: e**-0.5 * math.exp(-1.5 * e / 300),
        lambda e: e**-1.5,
        lambda e: e**-1.75 * math.cosh(math.log10(e / 200) / 0.3) ** (-0.75 * 0.3 * math.log(10)),
        lambda e: math.exp(-e / 300) / e if e < 450 else math.exp(-1.5) / 450 * (e / 450) ** -2.5,
    ]
    for shape, erg, photons in zip(shapes, bursts.erg, bursts.photons, strict=True):
        expected = (
            erg
            * KEV_PER_ERG
            * quad(shape, EDGES[40], EDGES[80])[0]
            / quad(lambda e, shape=shape: e * shape(e), 10, 1000)[0]
        )
        assert photons[40:80].sum() == pytest.approx(expected, rel=1e-3)
    assert (
        len(read_catalogue(tmp_path / "gbm.txt", None, GBM_BAND, cp.Spectrum.power_law(2, 50, 900))[1]) == 5
    )


def test_rows_that_are_no_bursts_are_counted():
    table = {"name": ["a", "a", "b", "Total", "c"], "t90": [1] * 5, "fluence": [1e-6, 1e-6, 999, 1e-5, 1e-6]}
    table |= {"alpha": [-1] * 5, "beta": [-2.5] * 5, "epeak": [200] * 5}
    _, bursts = read_catalogue(table, None, GBM_BAND, None)
    assert bursts.names == ["a", "c"] and sum(bursts.skipped.values()) == len(bursts.skipped) == 3


def test_the_directions_fill_the_field_of_view_evenly():
    vectors = np.array([source.vector for source in field_of_view(60)])
    assert vectors.mean(axis=0) == pytest.approx([0, 0, 0.75], abs=1 / len(vectors))


@pytest.mark.slow
def test_the_curve_gives_the_forecast_between_its_points(response):
    sky = cp.Background.from_events(cp.simulate(INSTRUMENT, sky="balloon", duration=30), scale=1)
    forecaster = Forecaster.of(
        response,
        sky,
        "mlm",
        Settings(floor=0.01),
        is_background_exact=True,
        least_response_ratio=math.inf,
    )
    source, background = np.array([400.0, 3000, 20_000, 50_000]), np.array([100.0, 15_000, 300_000, 50])
    direct = [forecaster.under(off).mdp(on) for on, off in zip(source, background, strict=True)]
    assert MdpCurve.of(forecaster, 20).at(source, background) == pytest.approx(direct, rel=0.03)


@pytest.mark.slow
def test_a_catalogue_counts_the_bursts_that_single_forecasts_find():
    peaks, erg = [80, 250, 900, 250], [1e-4, 2e-5, 3e-5, 1e-9]
    table = {
        "T": [30, 10, 1, 1],
        "S": erg,
        "a": [-0.8] * 4,
        "b": [-2.6] * 4,
        "Ep [MeV]": np.divide(peaks, 1000),
    }
    options = {"sky": "balloon", "method": "weighted"}
    scan = cp.scan(
        INSTRUMENT,
        "local:30,0",
        catalogue=table,
        columns="t90=T,fluence=S,alpha=a,beta=b,epeak=Ep",
        years=2,
        **options,
    )
    bursts = scan.to_dict()["bursts"]
    for burst, peak in zip(bursts[:3], peaks, strict=False):
        spectrum, brightness = (
            f"band:-0.8,-2.6,{peak},30,10000",
            {"energy_fluence": 0.9 * burst["energy_fluence"]},
        )
        (row,) = cp.scan(
            INSTRUMENT,
            "local:30,0",
            spectrum,
            **brightness,
            band=(10, 1000),
            duration=burst["duration"],
            **options,
        ).rows
        assert burst["source_counts"] == pytest.approx(row["source_counts"], rel=SIGMAS * 0.01)
        assert burst["mdp99"]["weighted"] == pytest.approx(row["mdp99"]["weighted"], rel=SIGMAS * 0.03)
    assert bursts[3]["mdp99"]["weighted"] is None
    # A field of view of 60 deg is a quarter of the sky.
    assert scan.rows[-1]["bursts_per_year"]["weighted"] == pytest.approx(3 / 2 / 4)


@pytest.mark.slow
def test_a_cut_on_the_energy_costs_a_soft_burst_its_counts():
    options = {"sky": "balloon", "method": "weighted", "selection": cp.Selection(energy=(500, 2000))}
    table = {"t90": [10], "fluence": [3e-4], "alpha": [0], "beta": [-20], "epeak": [150]}
    (burst,) = cp.scan(INSTRUMENT, "local:20,0", catalogue=table, years=1, **options).to_dict()["bursts"]
    own = {"energy_fluence": 3e-4, "band": (10, 1000), "duration": 10}
    (row,) = cp.scan(INSTRUMENT, "local:20,0", "band:0,-20,150,500,10000", **own, **options).rows
    assert burst["mdp99"]["weighted"] == pytest.approx(row["mdp99"]["weighted"], rel=SIGMAS * 0.05)


def test_a_config_file_takes_the_coordinates_as_a_table(command):
    Path("scan.toml").write_text(f'instrument = "{INSTRUMENT}"\n[over]\nenergy = [11, 12]\n')
    assert [row["energy"] for row in command.json("scan", "--config", "scan.toml")["rows"]] == [11, 12]

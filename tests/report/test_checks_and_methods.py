"""The page says of a run only what is true of it."""

import json
from dataclasses import replace

import numpy as np
import pytest
from truth import DATA, SOURCE

import comptonpol as cp
from comptonpol.analysis.results.histogram import GoodnessOfFit
from comptonpol.analysis.results.spectrum import SpectrumFit
from comptonpol.data import stream
from comptonpol.findings import CODES, Finding
from comptonpol.report.checklist import CHECKS, REMARKS, checklist
from comptonpol.report.methods_text import methods_paragraph
from comptonpol.report.page import render_page

CURVE = DATA.parents[1] / "examples/curve.csv"


def codes(analysis, outcome):
    return {row.codes[0] for row in checklist(analysis) if row.outcome == outcome}


def test_every_code_is_listed_once():
    listed = [*(code for check in CHECKS for code in check.codes), *REMARKS]
    assert set(CODES) <= set(listed) and len(listed) == len(set(listed))


def test_a_fit_of_events(binned_analysis):
    assert {"harmonics", "background-rate", "off-azimuth"} <= codes(binned_analysis, "passed")
    assert codes(binned_analysis, "warned") == {one.code for one in binned_analysis.findings}
    assert {"uneven-sky", "bin-groups", "spectrum-fit"} <= codes(binned_analysis, "not run")
    text, counts = methods_paragraph(binned_analysis, "9.9"), binned_analysis.results["weighted"].counts
    said = [
        "comptonpol 9.9",
        "weighted form",
        "100 s of live time off source, scaled by 0.1",
        "stereographic",
    ]
    said += [f"{counts:,} counts in 10 s", "200 unpolarized trials", "2 bins of time"]
    assert [words for words in said if words not in text] == []
    assert "simulated" not in text and "linear fit" not in text and "A sample of" not in text
    assert "no-maximum" in codes(binned_analysis, "passed")


def fitted(response, on=(500, 510), **options):
    observation = cp.Observation(DATA / "burst-bright.tra.gz", on=on, off=(400, 500))
    return cp.analyse(observation, response, method="mlm", trials=0, **options)


def test_a_fit_to_sums(geant4_response, monkeypatch):
    monkeypatch.setattr(stream, "MOST_HELD", 3000)
    analysis = fitted(geant4_response)
    assert "no-maximum" in codes(analysis, "not run") and {"arm", "harmonics"} <= codes(analysis, "passed")
    held, text = analysis.to_dict()["events"]["in_memory"], methods_paragraph(analysis, "1")
    assert 1500 < held <= 3000 and f"A sample of {held:,} events" in text and "was not maximised" in text
    assert f"used a sample of {held:,}." in render_page(analysis, [])
    with pytest.raises(cp.InputError, match="linear fits"):
        cp.plot(analysis, "bootstrap")


def test_a_fit_with_self_background(geant4_response):
    observation = cp.Observation(DATA / "burst-bright.tra.gz", self_background=True)
    analysis = cp.analyse(observation, geant4_response, method="mlm", trials=0)
    assert {"no-maximum", "small-background"} <= codes(analysis, "not run")
    assert not {"direction", "dead-channels", "arm", "harmonics", "uneven-sky"} & codes(analysis, "not run")
    text = methods_paragraph(analysis, "1")
    assert "was not maximised" in text and "from the observation itself" in text and "A sample" not in text


def test_a_grid_and_its_combination(geant4_response):
    grid = fitted(geant4_response, time_bins=2, energy_bins=[100, 300, 1500], grid=True)
    said = "repeated in 2 bins of time, 2 bins of energy and the grid of time and energy."
    assert said in methods_paragraph(grid, "1")
    halves = [fitted(geant4_response, on, energy_bins=[100, 300, 1500]) for on in ((500, 505), (505, 510))]
    text = methods_paragraph(cp.combine(halves), "1")
    assert "also combined in 2 bins of energy" in text and "maximum-likelihood" not in text


def test_bins_that_needed_spectra_of_their_own_have_no_constant_spectrum(binned_analysis):
    assert "varying-spectrum" in codes(binned_analysis, "passed")
    own = SpectrumFit("powerlaw:2,100,1500", {"index": 2}, {"index": 0.1}, None, GoodnessOfFit(9, 9, 0.4))
    in_time = {name: replace(one, spectra=(own, None)) for name, one in binned_analysis.bins["time"].items()}
    analysis = replace(binned_analysis, bins={"time": in_time})
    assert "varying-spectrum" not in codes(analysis, "passed")
    assert "In 1 of those bins the response followed" in methods_paragraph(analysis, "1")


@pytest.mark.parametrize(
    ("record", "outcome"), [({"arm": True}, "passed"), ({"arm": False}, "not run"), ({}, "not recorded")]
)
def test_only_a_check_that_ran_has_passed(binned_analysis, record, outcome):
    assert "arm" in codes(
        replace(binned_analysis, document={**binned_analysis.document, "checked": record}), outcome
    )


@pytest.mark.parametrize(("is_mended", "outcome"), [(True, "mended"), (False, "warned")])
def test_a_cut_is_mended_if_its_finding_says_so(binned_analysis, is_mended, outcome):
    analysis = replace(binned_analysis, general=[Finding("cut", "It was cut.", is_mended=is_mended)])
    assert "cut" in codes(analysis, outcome)
    assert ("made alike" in methods_paragraph(analysis, "1")) == (outcome == "mended")


@pytest.mark.parametrize("has_key", [True, False], ids=["with-the-key", "from-before-the-key"])
@pytest.mark.parametrize(("size", "outcome"), [(0, "mended"), (0.2, "warned")])
def test_a_stored_run_knows_what_was_mended(binned_analysis, size, outcome, has_key, tmp_path):
    finding = Finding("cut", "It was cut.", false_fraction=size, is_mended=outcome == "mended")
    document = replace(binned_analysis, general=[finding]).to_dict()
    if not has_key:
        for entry in document["findings"]:
            del entry["is_mended"]
    (tmp_path / "result.json").write_text(json.dumps(document))
    assert "cut" in codes(cp.read_analysis(tmp_path), outcome)


@pytest.mark.parametrize("scale", [None, 0.5])
@pytest.mark.parametrize("has_unpolarized", [False, True])
def test_the_methods_say_what_came_with_a_histogram(has_unpolarized, scale):
    table = {
        "azimuth [deg]": np.arange(15, 360, 30),
        "counts": [900, 1000, 1100] * 4,
        "background": [100] * 12,
    }
    if has_unpolarized:
        table["unpolarized"] = [5000] * 12
    analysis = cp.analyse(cp.Observation(table, background_scale=scale), modulation_factor=0.4, trials=0)
    text = methods_paragraph(analysis, "1")
    assert ("given with the data" if has_unpolarized else "assumed to be flat") in text
    assert ("taken as exact" in text) == (scale is None)


def test_a_histogram():
    analysis = cp.analyse(cp.Observation(CURVE), modulation_factor=(0.4, 0.01), trials=0)
    assert codes(analysis, "passed") == {"impossible-fraction", "harmonics", "bin-groups", "faint"}
    text = methods_paragraph(analysis, "1")
    assert "modulation factor of 0.4 +- 0.01" in text and "without trials" in text and "unbinned" not in text


def test_an_ideal_forecast():
    analysis = cp.sensitivity(
        "ideal", source=SOURCE, spectrum="mono:300", counts=1000, method="mlm", trials=0
    )
    assert codes(analysis, "passed") == {"faint"} and codes(analysis, "warned") == {"ideal"}
    text = methods_paragraph(analysis, "1")
    assert "taken as ideal" in text and "No background" in text and "Angles" not in text


def test_a_run_of_the_first_release_has_passed_nothing():
    stored = cp.read_analysis(DATA.parent / "release/files/fit")
    assert checklist(stored) == [] and "intervals off source" in methods_paragraph(stored, "1")

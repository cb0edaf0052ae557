"""The page says of a run only what is true of it."""

from dataclasses import replace

import pytest
from truth import DATA, SOURCE

import comptonpol as cp
from comptonpol.findings import CODES, Finding
from comptonpol.report.checklist import CHECKS, REMARKS, checklist
from comptonpol.report.methods_text import methods_paragraph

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
    assert "simulated" not in text


@pytest.mark.parametrize(
    ("record", "outcome"), [({"arm": True}, "passed"), ({"arm": False}, "not run"), ({}, "not recorded")]
)
def test_only_a_check_that_ran_has_passed(binned_analysis, record, outcome):
    assert "arm" in codes(
        replace(binned_analysis, document={**binned_analysis.document, "checked": record}), outcome
    )


@pytest.mark.parametrize(("size", "outcome"), [(0, "mended"), (0.2, "warned")])
def test_a_cut_is_mended_unless_it_has_a_size(binned_analysis, size, outcome):
    analysis = replace(binned_analysis, general=[Finding("cut", "It was cut.", false_fraction=size)])
    assert "cut" in codes(analysis, outcome)
    assert ("made alike" in methods_paragraph(analysis, "1")) == (outcome == "mended")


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

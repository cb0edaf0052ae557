"""Results as tables, and as they print."""

import io
import re

import numpy as np
import pytest
from astropy.table import Table
from truth import Toy

import comptonpol as cp


def latex(table, **options):
    text = io.StringIO()
    table.write(text, format="latex", **options)
    return text.getvalue()


@pytest.mark.parametrize("ending", ["fits", "ecsv"])
def test_a_written_table_has_every_result(binned_analysis, tmp_path, ending):
    binned_analysis.to_table().write(tmp_path / f"a.{ending}")
    table = Table.read(tmp_path / f"a.{ending}")
    whole = table[table["axis"] == "whole"]
    for row, result in zip(whole, binned_analysis.results.values(), strict=True):
        assert (row["method"], row["fraction"], row["q"]) == (result.method, result.fraction, result.q)
        assert (row["angle_low_deg"], row["angle_high_deg"]) == result.angle_interval_deg
    for method, binned in binned_analysis.bins["time"].items():
        rows = table[(table["axis"] == "time") & (table["method"] == method)]
        assert list(zip(rows["time_low"], rows["time_high"], strict=True)) == binned.bins
        assert rows["fraction"].tolist() == [result.fraction for result in binned.results]
    assert table["angle_deg"].unit == "deg" and table["time_low"].unit == "s"


def test_latex_gives_a_detection_with_its_interval(binned_analysis):
    result = binned_analysis.results["weighted"]
    text = latex(result.to_table())
    best, *errors = map(float, re.findall(r"[\d.]+", re.search(r"weighted & \$(.*?)\$", text)[1]))
    above, below = errors[0], errors[-1]
    assert (best - below, best + above) == pytest.approx(result.fraction_interval, abs=0.0011)
    assert "stereographic" in text and text.count("{") == text.count("}")


def test_latex_gives_only_a_limit_without_a_detection():
    rng, toy = np.random.default_rng(0), Toy()
    result = cp.fit(toy.source(3000, rng), toy.response(rng), method="mlm", trials=0)
    text = latex(result.to_table())
    assert not result.detected and f"{result.angle_deg:.1f}" not in text
    assert 0 <= float(re.search(r"\$<([\d.]+)\$", text)[1]) - result.upper_limit < 0.01


def test_latex_refuses_a_fraction_without_its_verdict(binned_analysis):
    with pytest.raises(cp.InputError, match="detected"):
        latex(binned_analysis.to_table()["method", "fraction"])


def test_latex_prints_the_columns_that_are_asked_for(binned_analysis):
    table, result = binned_analysis.to_table(), binned_analysis.results["mlm"]
    for text in (latex(table, include_names=["method", "q", "u"]), latex(table["method", "q", "u"])):
        assert f"mlm & ${result.q:.4f}$ & ${result.u:.4f}$" in text
    with pytest.raises(cp.InputError, match="no column 'fracton'"):
        latex(table, include_names=["fracton"])


def test_latex_keeps_the_warnings(geant4_response, geant4_burst, caplog):
    observation = cp.Observation(geant4_burst[0], on=(500, 505))
    result = cp.analyse(observation, geant4_response, method="standard", trials=0).results["standard"]
    assert "% Warning: No background is subtracted" in latex(result.to_table())
    assert "has warnings" in caplog.text


def test_latex_marks_an_uncorrected_fraction(geant4_response, geant4_burst):
    response = cp.Response.from_events(geant4_response.unpolarized, geant4_response.source)
    assert "Uncorrected" in latex(cp.fit(geant4_burst[0], response, geant4_burst[1], trials=0).to_table())


def test_all_print_their_numbers_and_warnings(binned_analysis):
    result, binned = binned_analysis.results["weighted"], binned_analysis.bins["time"]["weighted"]
    for shown, number in [
        (binned_analysis, f"{result.fraction:.3f}"),
        (result, f"{result.fraction:.3f}"),
        (binned, f"{binned.results[0].fraction:.2f}"),
    ]:
        assert number in repr(shown) and number in shown._repr_html_()
        assert max(map(len, repr(shown).splitlines())) <= 100
    assert repr(binned_analysis).count("Warning [") == len(binned_analysis.warnings) > 0

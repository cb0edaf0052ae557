"""A stored run reads back, and is drawn as the original was."""

import json
import shutil

import matplotlib.pyplot as plt
import numpy as np
import pytest
from truth import DATA

import comptonpol as cp

PANELS = ["counts", "modulation", "residuals", "contours", "stokes", "trials", "bootstrap"]


@pytest.fixture(scope="module")
def run(binned_analysis, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    cp.write_report(binned_analysis, folder)
    return folder


def drawn(subject, panel):
    figure, axes = plt.subplots()
    assert cp.plot(subject, panel, ax=axes) is axes
    plt.close(figure)
    shapes = [line.get_xydata() for line in axes.lines] + [one.get_path().vertices for one in axes.patches]
    return np.concatenate(shapes).astype(float)


def test_it_reads_back_whole(binned_analysis, run):
    stored = cp.read_analysis(run)
    assert stored.to_dict() == json.loads(binned_analysis.to_json())
    assert repr(stored) == repr(binned_analysis)
    assert stored.to_table().pformat(-1, -1) == binned_analysis.to_table().pformat(-1, -1)
    with pytest.raises(cp.InputError, match="needs the events"):
        stored.results["mlm"].log_likelihood(0, 0)


@pytest.mark.parametrize("panel", [*PANELS, "light-curve", "spectrum", "arm"])
def test_each_panel_is_the_originals(binned_analysis, run, panel):
    np.testing.assert_allclose(drawn(cp.read_analysis(run), panel), drawn(binned_analysis, panel), rtol=1e-6)


def test_the_figures_of_another_run_are_not_drawn(run, tmp_path, caplog):
    shutil.copy(run / "figures.json", tmp_path)
    document = json.loads((run / "result.json").read_text())
    document["results"]["mlm"]["fraction"] = 0.1
    (tmp_path / "result.json").write_text(json.dumps(document))
    stored = cp.read_analysis(tmp_path)
    assert "belongs to another result" in caplog.text and len(drawn(stored, "stokes"))
    with pytest.raises(cp.InputError, match="not stored"):
        cp.plot(stored, "counts")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:200], "result.json"),
        (lambda text: text.replace('"schema": 1', '"schema": 99'), "Upgrade"),
        (lambda text: text.replace('"fraction":', '"fractoin":'), "fraction"),
        (lambda text: "{}", "no results"),
    ],
)
def test_a_damaged_result_is_named(run, tmp_path, change, message):
    (tmp_path / "result.json").write_text(change((run / "result.json").read_text()))
    with pytest.raises(cp.InputError, match=message):
        cp.read_analysis(tmp_path)


def test_figure_data_of_version_1():
    stored = cp.read_analysis(DATA / "run-v1")
    assert all(len(drawn(stored, panel)) for panel in [*PANELS, "light-curve", "spectrum", "arm"])


def test_axes_need_a_panel(binned_analysis):
    figure, axes = plt.subplots()
    with pytest.raises(cp.InputError, match="Choose `panel` from counts"):
        cp.plot(binned_analysis, ax=axes)
    plt.close(figure)

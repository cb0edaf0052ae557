"""Fitted models in figures, tables and text, and in a run's folder."""

import io
import json
import shutil
import warnings
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.table import Table
from truth import DATA, Toy

import comptonpol as cp
from comptonpol import models
from comptonpol.analysis.results.models import comparison_grid
from comptonpol.display.blocks import block_lines
from comptonpol.io.earlier_runs import report_files
from comptonpol.io.stored.posteriors import read_samples, write_samples
from comptonpol.report.checklist import checklist
from comptonpol.report.methods_text import methods_paragraph
from comptonpol.report.page import render_page

TOY, START = Toy(0.5, 0.1), 1.8e9
# Its angle passes 180 deg.
SWING = models.Rotation(fraction=0.8, angle_deg=150, rate_deg_per_s=45, time=START + 2)
# The page would print this name as a symbol, and LaTeX would take it for a subscript.
NAME = "mu_100"
PANELS = ["fraction", "angle", "q", "u", "scan"]


@pytest.fixture(scope="module")
def response():
    made = TOY.response(np.random.default_rng(0), 20_000, 10_000)
    return made.with_runs(replace(run, true_energy=run.energy) for run in made.runs)


def analysed(response, truth, counts, **options):
    events = TOY.varying(counts, np.random.default_rng(1), truth, (START, START + 4))
    observation = cp.Observation(events, on=(START, START + 4))
    return cp.analyse(observation, response, method="mlm", trials=0, **options)


@pytest.fixture(scope="module")
def swing(response):
    bins = [100, 300, 1000, 5000]
    return analysed(response, SWING, 4000, models={NAME: "rotation"}, posterior=True, true_energy_bins=bins)


@pytest.fixture(scope="module")
def noise(response):
    return analysed(
        response, models.Constant(fraction=0, angle_deg=0), 1000, models="rotation", posterior=True
    )


@pytest.fixture(scope="module")
def run(swing, tmp_path_factory):
    cp.write_report(swing, folder := tmp_path_factory.mktemp("run"))
    return folder


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def lines(model, panel):
    return {line.get_label(): line.get_xydata() for line in cp.plot(model, panel).axes[0].lines}


def latex(table, form="latex"):
    table.write(text := io.StringIO(), format=form)
    return text.getvalue()


def test_the_angle_is_drawn_without_jumps_at_readable_times(swing):
    model = swing.models[NAME]
    upper, lower, scan = (cp.plot(model).axes[index] for index in (0, 2, 1))
    assert upper.get_ylabel() == "Polarization fraction" and scan.get_xlabel() == "rate_deg_per_s"
    assert "1800000000 (s)" in lower.get_xlabel()
    drawn = lines(model, "angle")
    time, angle = drawn["best fit"].T
    assert np.diff(angle) / np.diff(time) == pytest.approx(model.parameters["rate_deg_per_s"], rel=1e-3)
    time, angle = drawn["data, 68 %"].T
    error = np.degrees(np.sqrt(model._curve.bin_covariances.max()) / 0.8 / 2)
    assert len(time) >= 4 and angle == pytest.approx(150 + 45 * (time - 2), abs=4 * error)


def test_the_bands_hold_the_best_fit(swing):
    curve = swing.models[NAME]._curve
    assert np.all(curve.stokes_band[:, 0] < curve.stokes) and np.all(curve.stokes < curve.stokes_band[:, 1])


def test_noise_is_never_shown_as_a_measurement(noise):
    model = noise.models["rotation"]
    figure = cp.plot(model)
    labels = figure.axes[0].get_legend_handles_labels()[1]
    assert "not detected" in figure.get_suptitle() and figure.axes[0].get_ylabel().startswith("Stokes q")
    assert "best fit, not significant" in labels and "68 % band" not in labels
    assert len(lines(model, "fraction")["upper limit, 90 %"]) and not cp.plot(model, "scan").axes[0].patches
    assert "rate\\_deg\\_per\\_s & not detected & \\ldots" in latex(noise.to_table("parameters"))
    assert '"rotation" is not detected' in methods_paragraph(noise, "1")


@pytest.mark.parametrize("ending", ["fits", "ecsv"])
def test_the_tables_hold_the_models_numbers(swing, tmp_path, ending):
    for content in ("models", "parameters"):
        swing.to_table(content).write(tmp_path / f"{content}.{ending}")
    model, (constant, row) = swing.models[NAME], Table.read(tmp_path / f"models.{ending}")
    assert (row["model"], row["p_constant"]) == (NAME, model.p_constant) and constant[
        "p_constant"
    ] is np.ma.masked
    assert (row["ln_bayes_constant"], row["p_fit"]) == (
        model.posterior.ln_bayes_constant,
        model.goodness_of_fit.p_value,
    )
    rate, time = Table.read(tmp_path / f"parameters.{ending}")[-2:]
    assert (rate["low"], rate["high"]) == model.intervals["rate_deg_per_s"]
    assert (rate["credible_low"], rate["credible_high"]) == model.posterior.intervals["rate_deg_per_s"]
    assert time["value"] == model.parameters["time"] and time["low"] is np.ma.masked


@pytest.mark.parametrize("form", ["latex", "aastex"])
def test_the_latex_compares_the_models(swing, form):
    text, posterior = latex(swing.to_table("models"), form), swing.models[NAME].posterior
    assert "mu\\_100 & detected" in text and f"${posterior.ln_bayes_constant:.2f} \\pm " in text
    assert "\\pm 0.00" not in text and text.count("{") == text.count("}")


def test_the_comparison_fits_a_narrow_terminal(swing):
    grid = comparison_grid([*swing.models.values(), swing.models[NAME]])
    assert len(block_lines([grid], 80)) == len(grid.rows) + 3 and "+- 0.00" not in str(grid.rows)


def test_a_constant_with_other_priors_is_named(swing, response):
    narrow = analysed(response, SWING, 1000, models="rotation:fraction=0..0.9", posterior=True)
    assert "the constant's fraction has a prior from 0 to 0.9" in " ".join(repr(narrow).split())
    assert "has a prior" not in " ".join(repr(swing).split())


def test_the_page_and_the_paragraph(swing):
    page, text, model = render_page(swing, []), methods_paragraph(swing, "1"), swing.models[NAME]
    assert (
        f'<th scope="col">{NAME}</th>' in page
        and "Bins of true energy" in page
        and "true_energy (" not in page
    )
    assert NAME in page.partition('id="verdict"')[2].partition("</p>")[0]
    said = ["rate_deg_per_s from {:g} to {:g}".format(*model.ranges["rate_deg_per_s"]), "Owen", "quadrature"]
    assert [words for words in [*said, "3 bins of true energy together"] if words not in text] == []
    assert "Speagle" not in page
    nested = replace(model, posterior=replace(model.posterior, sampler="dynesty"))
    assert render_page(replace(swing, models={NAME: nested}), []).count("Speagle") == 2
    outcomes = {row.codes[0]: row.outcome for row in checklist(swing)}
    assert [outcomes[code] for code in ("poor-fit", "aliased", "co-rotating")] == [
        "warned",
        "passed",
        "not run",
    ]


def test_a_function_is_not_taken_for_the_model_of_its_name(response):
    def step(time, energy, phase, size):
        return size * (time - START - 2), 0

    analysis = analysed(response, SWING, 1000, models=models.Function(step, size=(-0.5, 0.5)))
    assert '"step" (a function of our own)' in methods_paragraph(analysis, "1")


def test_the_counts_of_true_energies_are_not_called_measured(swing):
    table = swing.to_table()
    assert table["true_energy_low"].tolist() == [None, 100, 300, 1000]
    for text in (repr(swing), latex(table)):
        assert "counts are not measured" in " ".join(text.split())
    assert "True energy" in cp.plot(swing.bins["true_energy"]["mlm"]).axes[1].get_xlabel()


def test_a_stored_run_is_the_original(swing, run):
    stored = cp.read_analysis(run)
    assert repr(stored) == repr(swing) and render_page(stored, []) == render_page(swing, [])
    model, original = stored.models[NAME], swing.models[NAME]
    assert model.to_dict() == original.to_dict()
    np.testing.assert_equal(model.posterior.samples, original.posterior.samples)
    covariances = [one.bins["true_energy"]["mlm"].covariance for one in (stored, swing)]
    np.testing.assert_equal(*covariances)
    assert np.isnan(covariances[0][4:]).all() and np.isfinite(covariances[0][:4, :4]).all()
    for panel in PANELS:
        np.testing.assert_equal(lines(model, panel), lines(original, panel))


def test_arviz_reads_the_samples(swing, run):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    posterior = swing.models[NAME].posterior
    for data in (arviz.from_netcdf(run / f"posterior-{NAME}.nc"), arviz.from_dict(posterior.samples)):
        assert dict(data.posterior.sizes) == {"chain": 1, "draw": len(posterior.samples["fraction"])}
        means = arviz.summary(data, round_to="none")["mean"].to_dict()
        assert means == pytest.approx({name: one.mean() for name, one in posterior.samples.items()})


def test_a_parameter_can_have_a_dimensions_name(swing, tmp_path):
    model, samples = swing.models[NAME], {"draw": np.linspace(0, 1, 5)}
    analysis = replace(
        swing, models={"a": replace(model, posterior=replace(model.posterior, samples=samples))}
    )
    write_samples(analysis, tmp_path)
    np.testing.assert_equal(read_samples(tmp_path / "posterior-a.nc", ["draw"], analysis.to_dict()), samples)


def test_every_file_is_known_as_the_reports_but_not_a_users_copy(run, tmp_path):
    folder = shutil.copytree(run, tmp_path / "run")
    written = {path.name for path in folder.iterdir()}
    assert {f"model-{NAME}.pdf", f"posterior-{NAME}.png", "bins-true_energy-mlm.png"} <= written
    shutil.copy(folder / f"model-{NAME}.png", folder / "model-final.png")
    assert set(report_files(folder)) == written


@pytest.mark.parametrize(
    ("source", "notice"),
    [(DATA / "run-v2/posterior-rotation.nc", "another result"), (DATA / "azimuths.csv", "damaged")],
)
def test_other_samples_are_not_read(run, tmp_path, caplog, source, notice):
    shutil.copy(run / "result.json", tmp_path)
    shutil.copy(source, tmp_path / f"posterior-{NAME}.nc")
    model = cp.read_analysis(tmp_path).models[NAME]
    assert notice in caplog.text and not model.posterior.samples and "rate_deg_per_s" in repr(model)
    for panel in (None, "scan", "posterior"):
        with pytest.raises(cp.InputError, match="not stored"):
            cp.plot(model, panel)


@pytest.mark.parametrize(
    "damage",
    [
        lambda document: document["models"][NAME]["ranges"].pop("fraction"),
        lambda document: document["models"].update({"../a": document["models"][NAME]}),
        lambda document: document["bins_covariance"]["mlm"].pop(),
    ],
)
def test_a_damaged_result_is_refused(swing, tmp_path, damage):
    damage(document := swing.to_dict())
    (tmp_path / "result.json").write_text(json.dumps(document))
    with pytest.raises(cp.InputError, match="is damaged"):
        cp.read_analysis(tmp_path)


def test_figure_data_of_version_2():
    model = cp.read_analysis(DATA / "run-v2").models["rotation"]
    assert all(lines(model, panel) for panel in PANELS)
    assert len(cp.plot(model, "posterior").axes) == 3 * 3


def test_what_an_analysis_lacks_is_named(binned_analysis, swing):
    with pytest.raises(cp.InputError, match="no fitted models"):
        binned_analysis.to_table("models")
    with pytest.raises(cp.InputError, match="Choose from results, models"):
        swing.to_table("model")
    with pytest.raises(cp.InputError, match="no posterior"):
        cp.plot(replace(swing.models[NAME], posterior=None), "posterior")

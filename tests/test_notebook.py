"""The example notebooks run in a real kernel."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

EXAMPLES = Path(__file__).parents[1] / "examples"
# However fast the machine, a step then lasts long enough for its bar.
EAGER_BARS = "from comptonpol.runtime import progress; progress._REDRAW_SECONDS = 0"


def run(name, folder, monkeypatch, notices=()):
    """Run a notebook in that folder, and check its figures, its progress, and that it logs only `notices`."""
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(EXAMPLES / name, 4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(EAGER_BARS))
    client, displays = NotebookClient(notebook, timeout=600, resources={"metadata": {"path": folder}}), []
    process = client.process_message
    client.process_message = lambda message, *rest: displays.append(message) or process(message, *rest)
    client.execute()

    for cell in notebook.cells:
        outputs = cell.get("outputs", [])
        figures = sum("image/png" in output.get("data", {}) for output in outputs)
        assert figures == (cell.cell_type == "code" and "cp.plot" in cell.source), cell.source
        errors = "".join(output["text"] for output in outputs if output.get("name") == "stderr")
        assert all(line.startswith(notices) for line in errors.splitlines()), errors
    assert any("<progress" in str(message["content"]) for message in displays)
    assert "<progress" not in nbformat.writes(notebook)


@pytest.mark.slow
def test_from_a_simulation_to_a_latex_table(tmp_path, monkeypatch):
    run("burst.ipynb", tmp_path, monkeypatch)
    row = re.search(r"weighted & all & \$([\d.]+)\D+([\d.]+)", (tmp_path / "burst.tex").read_text())
    assert float(row[1]) == pytest.approx(0.6, abs=4 * float(row[2]))


@pytest.mark.slow
def test_a_burst_that_swings(tmp_path, monkeypatch):
    run("swing.ipynb", tmp_path, monkeypatch, notices=("The analysis has warnings.",))
    assert "rotation & detected" in (tmp_path / "models.tex").read_text()
    row = re.search(r"per\\_s & \$([\d.]+)\D+([\d.]+)", (tmp_path / "parameters.tex").read_text())
    assert float(row[1]) == pytest.approx(40, abs=4 * float(row[2]))

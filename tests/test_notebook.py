"""The example notebook runs in a real kernel."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[1] / "examples" / "burst.ipynb"
# However fast the machine, a step then lasts long enough for its bar.
EAGER_BARS = "from comptonpol.runtime import progress; progress._REDRAW_SECONDS = 0"


@pytest.mark.slow
def test_from_a_simulation_to_a_latex_table(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(NOTEBOOK, 4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(EAGER_BARS))
    client, displays = NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}), []
    process = client.process_message
    client.process_message = lambda message, *rest: displays.append(message) or process(message, *rest)
    client.execute()

    for cell in notebook.cells:
        outputs = cell.get("outputs", [])
        figures = sum("image/png" in output.get("data", {}) for output in outputs)
        assert figures == (cell.cell_type == "code" and "cp.plot" in cell.source), cell.source
        assert not any(output.get("name") == "stderr" for output in outputs), outputs
    assert any("<progress" in str(message["content"]) for message in displays)
    assert "<progress" not in nbformat.writes(notebook)

    row = re.search(r"weighted & all & \$([\d.]+)\D+([\d.]+)", (tmp_path / "burst.tex").read_text())
    assert float(row[1]) == pytest.approx(0.6, abs=4 * float(row[2]))

"""The manual's examples run as they are printed."""

import re
import runpy
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import comptonpol as cp

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("page", ["README.md", "docs/guide.md", "docs/simulation.md", "docs/instruments.md"])
def test_the_examples_run(page, command):
    Path("tests").symlink_to(ROOT / "tests")
    text = (ROOT / page).read_text().replace("\\\n", " ")
    commands = re.findall(
        r"^comptonpol (\w+ .*--.*|info .*)$", "".join(re.findall(r"```sh\n(.*?)```", text, re.S)), re.M
    )
    assert commands
    for line in commands:
        quick = ["--trials", 200] if line.startswith(("fit", "mdp")) else []
        done = command(*shlex.split(line, comments=True), *quick)
        assert done.exit_code == 0, (line, done.stderr)
    for code in re.findall(r"```python\n(.*?)```", text, re.S):
        exec(code, {})
    plt.close("all")


def test_the_joint_fit_example(monkeypatch, geant4_response, geant4_burst):
    monkeypatch.chdir(ROOT)
    example = runpy.run_path("examples/joint_fit.py")
    whole = cp.fit(geant4_burst[0], geant4_response, geant4_burst[1], trials=0)
    mean = np.average(example["fraction"], weights=example["weight"])
    assert mean == pytest.approx(whole.fraction, abs=np.diff(whole.fraction_interval)[0] / 4)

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


@pytest.mark.parametrize(
    "page", ["README.md", "docs/guide.md", "docs/simulation.md", "docs/instruments.md", "docs/tutorial.md"]
)
def test_the_examples_run(page, command):
    Path("tests").symlink_to(ROOT / "tests")
    text = (ROOT / page).read_text().replace("\\\n", " ")
    blocks, names = re.findall(r"```(sh|python)\n(.*?)```", text, re.S), {}
    assert blocks
    for language, code in blocks:
        if language == "python":
            exec(code, names)
        for line in re.findall(r"^comptonpol (.*)$", code, re.M):
            quick = ["--trials", 200] if line.startswith(("fit", "mdp")) else []
            done = command(*shlex.split(line, comments=True), *quick)
            assert done.exit_code == 0, (line, done.stderr)
    plt.close("all")


def test_the_joint_fit_example(monkeypatch, geant4_response, geant4_burst):
    monkeypatch.chdir(ROOT)
    example = runpy.run_path("examples/joint_fit.py")
    whole = cp.fit(geant4_burst[0], geant4_response, geant4_burst[1], trials=0)
    mean = np.average(example["fraction"], weights=example["weight"])
    assert mean == pytest.approx(whole.fraction, abs=np.diff(whole.fraction_interval)[0] / 4)

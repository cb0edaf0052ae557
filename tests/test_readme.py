"""The numbers that the README gives for its first fit are those of that command."""

import math
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from truth import SIGMAS

ROOT = Path(__file__).parents[1]


def test_the_first_fit_gives_the_numbers_of_the_readme(command):
    text = " ".join((ROOT / "README.md").read_text().split())
    line = re.search(r"comptonpol (fit examples/.*?) --out", text)[1]
    stated = re.search(r"It finds ([\d.]+) \+- ([\d.]+) at (\d+) \+- (\d+) deg", text).groups()
    fraction, error, angle, angle_error = map(float, stated)
    Path("examples").symlink_to(ROOT / "examples")
    document = command.json(*shlex.split(line), "--trials", 0)
    result = document["results"]["weighted"]
    assert document["warnings"] == document["notes"] == []
    # The data are fixed. Here and in the README, the references are two random samples.
    parts = result["covariance_parts"]
    noise = math.sqrt(np.trace(parts["unpolarized"]) + np.trace(parts["polarized"]))
    assert result["detected"] and SIGMAS * noise < fraction / 3
    assert result["fraction"] == pytest.approx(fraction, abs=SIGMAS * noise)
    assert result["angle_deg"] == pytest.approx(angle, abs=math.degrees(SIGMAS * noise / fraction / 2))
    # The errors are printed to one or two digits.
    assert np.ptp(result["fraction_interval"]) / 2 == pytest.approx(error, rel=0.15)
    assert np.ptp(result["angle_interval_deg"]) / 2 == pytest.approx(angle_error, abs=1)

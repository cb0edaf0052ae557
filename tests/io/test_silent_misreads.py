"""Input that would give a wrong number if it were read as it stands."""

import numpy as np
import pytest

import comptonpol as cp
from comptonpol.io.beams import load_spectrum


def test_event_numbers_that_a_float_cannot_tell_apart_are_refused():
    hits = {"x": [0, 2] * 50, "y": [0] * 100, "z": [0] * 100, "energy": [100, 200] * 50}
    with pytest.raises(cp.InputError, match="Subtract the first"):
        cp.read_events({"event": 10**16 + np.arange(100) // 2, **hits})


@pytest.mark.parametrize("heading", ["F_E", "integral flux", "log flux", "log10(dN/dE)"])
def test_a_column_that_may_be_no_photon_density_is_refused(tmp_path, heading):
    (tmp_path / "a.csv").write_text(f"energy,{heading}\n100,9\n300,3\n900,1\n")
    with pytest.raises(cp.InputError, match="cannot tell what its column"):
        load_spectrum(str(tmp_path / "a.csv"))

"""Looking at a FITS table's columns does not load the table."""

import tracemalloc

import numpy as np
from astropy.table import Table

from comptonpol.io.tables.fits import in_fits, opened_fits


def test_a_table_is_not_copied_when_its_file_is_closed(tmp_path):
    Table({"time": np.arange(1_000_000.0)}).write(path := tmp_path / "long.fits")
    tracemalloc.start()
    with opened_fits(path) as hdus:
        headings = [table.headings for table in in_fits("long.fits", hdus)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert headings == [("time",)] and peak < path.stat().st_size / 2

"""Tables for Geant4: the user's data sets if there are any, or else the tests' stand-ins."""

import atexit
import os
import shutil
import sys
import tempfile
from pathlib import Path

from comptonpol import InputError
from comptonpol.simulation.engines.geant4.datasets import find_data_sets

sys.path.append(str(Path(__file__).parents[1] / "tests"))


def ensure_geant4_tables():
    """Says which they are."""
    from stand_ins import write_stand_ins

    try:
        return f"Geant4 reads {find_data_sets().variables['G4LEDATA']}."
    except InputError:
        folder = tempfile.mkdtemp()
        atexit.register(shutil.rmtree, folder)
        os.environ.update(write_stand_ins(folder))
        return "Geant4 reads stand-in tables, and follows no electrons."

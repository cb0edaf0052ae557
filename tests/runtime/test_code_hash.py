import os
import shutil
import subprocess
import sys
from pathlib import Path

import comptonpol

SCRIPT = """
import numpy as np
from comptonpol.analysis.samples.scatters import _harmonics
print(_harmonics(np.zeros(1))[0, 0].round(3))
"""


def test_compiled_code_follows_a_change_in_a_routine_that_it_calls(tmp_path):
    """As after an upgrade. numba alone would go on using its cache."""
    package = tmp_path / "comptonpol"
    shutil.copytree(Path(comptonpol.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))

    def printed():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return float(subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=tmp_path, env=environment))

    assert printed() == 1 and list((tmp_path / "cache").rglob("*.nbi"))
    called = package / "frames" / "trigonometry.py"
    called.write_text(called.read_text().replace("return t * total", "return -t * total"))
    assert printed() == -1


def test_numbas_extensions_are_loaded_before_any_thread_can_compile(tmp_path):
    (tmp_path / "other-1.dist-info").mkdir()
    (tmp_path / "other-1.dist-info" / "METADATA").write_text("Name: other\nVersion: 1\n")
    (tmp_path / "other-1.dist-info" / "entry_points.txt").write_text(
        "[numba_extensions]\ninit = other:init\n"
    )
    (tmp_path / "other.py").write_text("def init():\n    print('loaded')\n")
    words = [sys.executable, "-c", "import comptonpol.physics.spectra"]
    assert subprocess.check_output(words, cwd=tmp_path, text=True) == "loaded\n"

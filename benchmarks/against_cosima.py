"""Our reading of a Geomega model, and our transport in it, beside MEGAlib's. It needs `cosima` on the path.

Usage: python benchmarks/against_cosima.py PHOTONS MODEL.geo.setup...
cosima leaves tables of cross sections beside each model.
"""

import gzip
import math
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import command, print_table

import comptonpol as cp
from comptonpol.io.instruments.loading import read_instrument
from comptonpol.simulation.geometry.compiled import compile_geometry, new_scratch
from comptonpol.simulation.geometry.navigation import volumes_at
from comptonpol.simulation.instrument import WORLD

BEAM = "--source local:43.5,294 --spectrum powerlaw:1.8,100,1500"
FRACTION, ANGLE_DEG = 0.8, 121


def run_cosima(model, photons, folder):
    """The file that it writes."""
    polarized = f"--polarization {FRACTION}:{ANGLE_DEG} --photons {photons}"
    command(f"simulate --instrument {model} {BEAM} {polarized} --cosima .", folder)
    source = folder / "observed.source"
    # Every interaction, and each deposit where it is made.
    source.write_text(source.read_text().replace("init-only", "all") + "DiscretizeHits false\n")
    subprocess.run(
        ["cosima", "-v", "0", "-s", "1", "-z", source], cwd=folder, check=True, capture_output=True
    )
    return folder / "observed.inc1.id1.sim.gz"


def share_in_vacuum(text, instrument):
    """Of cosima's Compton scatters."""
    points = np.array([line.split(";")[4:7] for line in re.findall("IA COMP.*", text)], float)
    geometry = compile_geometry(instrument)
    volumes = volumes_at(geometry, new_scratch(geometry), points)
    is_empty = np.array([not volume.material.elements for volume in instrument.volumes])
    return f"{np.count_nonzero((volumes == WORLD) | is_empty[volumes])} of {len(points):,}"


def row(model, photons):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        output = run_cosima(model, photons, folder)
        text, events = (
            gzip.decompress(output.read_bytes()).decode(),
            cp.read_events(output, detector_effects=model),
        )
        command(f"response --instrument {model} {BEAM} --photons {5 * photons} -o ours.fits", folder)
        response = cp.read_response(folder / "ours.fits")
    area = len(events) * float(re.search(r"SimulationStartAreaFarField (\S+)", text)[1]) / photons
    error = math.sqrt(1 / len(events) + 1 / len(response.unpolarized))
    result = cp.fit(events, response, method="mlm", trials=0)
    fraction_error, angle_error = (
        np.ptp(ends) / 2 for ends in (result.fraction_interval, result.angle_interval_deg)
    )
    instrument = read_instrument(str(model))
    return [
        f"`{instrument.name}`",
        share_in_vacuum(text, instrument),
        f"{response.effective_area_cm2:.1f}",
        f"{100 * (area / response.effective_area_cm2 - 1):+.1f} +- {100 * error:.1f} %",
        f"{result.fraction:.3f} +- {fraction_error:.3f}",
        f"{result.angle_deg:.1f} +- {angle_error:.1f}",
    ]


print_table(
    [
        "model",
        "scatters in our vacuum",
        "area (cm2)",
        "cosima's",
        f"fraction, {FRACTION}",
        f"angle, {ANGLE_DEG}",
    ],
    (row(Path(model).resolve(), int(float(sys.argv[1]))) for model in sys.argv[2:]),
)

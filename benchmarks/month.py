"""One month in orbit: 1 s attitudes, the SAA, the Earth, and ten million events with a steady source.

Usage: python benchmarks/month.py [FOLDER]. It needs 2 GB there, and keeps the simulation in it for the next
run.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import command, print_machine, print_table
from scipy.spatial.transform import Rotation

import comptonpol as cp
from comptonpol.data.attitude import axis_angles

SECONDS, PERIOD, DAY = 30 * 86_400, 5700, 86_400
FRACTION, ANGLE_DEG = 0.4, 125
BEAM = "--instrument germanium-array --source galactic:184.56,-5.78 --spectrum powerlaw:2.1,100,1500"
# For ten million events, of which 3 % are the source's.
BRIGHTNESS = "--photons 5.2e6 --sky balloon --sky-scale 0.0247"


def write_orbit(path):
    """The orbit's plane drifts, and the instrument rocks 22 deg off the zenith, each way once a day."""
    with path.open("w") as file:
        print("Type OrientationsGalactic", file=file)
        for time in np.array_split(np.arange(SECONDS + 1.0), 30):
            turns = [7 * time / DAY, 35 + 0 * time, 360 * time / PERIOD]
            upright = Rotation.from_euler("ZXZ", np.column_stack(turns), degrees=True) * Rotation.from_euler(
                "Y", 90, degrees=True
            )
            rock = 22 * np.clip(100 * np.sin(2 * np.pi * time / DAY), -1, 1)
            axes = (upright * Rotation.from_euler("Y", rock[:, None], degrees=True)).as_matrix()
            x, z, zenith = (
                np.degrees(axis_angles(vectors))[:, ::-1]
                for vectors in (axes[:, :, 0], axes[:, :, 2], upright.as_matrix()[:, :, 2])
            )
            in_saa = (time % DAY < 0.45 * DAY) & (time % (1.07 * PERIOD) < 0.25 * PERIOD)
            live = (0.93 + 0.05 * np.sin(4 * np.pi * time / PERIOD)) * ~in_saa
            rows = np.column_stack([1.8e9 + time, x, z, 530 + 0 * time, zenith, live])
            np.savetxt(file, rows, "OG %.1f %.5f %.5f %.5f %.5f %.1f %.5f %.5f %.4f")


def main(folder):
    if not (folder / "month.fits").exists():
        write_orbit(folder / "month.ori")
        polarization = f"--polarization {FRACTION}:{ANGLE_DEG}"
        command(f"simulate {BEAM} --orientation month.ori {BRIGHTNESS} {polarization} -o month.fits", folder)
    with tempfile.TemporaryDirectory() as cache:
        line = f"fit month.fits {BEAM} --orientation month.ori --self-background --out run"
        cost = command(line, folder, COMPTONPOL_CACHE=cache)
    analysis = cp.read_analysis(folder / "run")
    print_machine()
    print(
        analysis, f"\nThe fit took {cost.seconds:.0f} s and {cost.megabytes:,.0f} MB, with its simulations.\n"
    )
    truth = FRACTION * np.array([np.cos(np.radians(2 * ANGLE_DEG)), np.sin(np.radians(2 * ANGLE_DEG))])
    misses = {
        name: np.linalg.solve(np.linalg.cholesky(result.covariance), [result.q, result.u] - truth)
        for name, result in analysis.results.items()
    }
    print_table(
        ["method", "miss in q and u, in errors"],
        ([name, f"{q:.1f}, {u:.1f}"] for name, (q, u) in misses.items()),
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))

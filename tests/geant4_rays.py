"""Path lengths in each material along random rays, by our navigation and by Geant4's."""

import os
import pickle
import subprocess
import sys

import numpy as np


def both_lengths(instrument, count, seed=0):
    """Two arrays of shape (rays, materials). The rays are aimed at the instrument's volumes in turn."""
    from comptonpol.frames.vectors import unit
    from comptonpol.simulation.engines.geant4.datasets import find_data_sets
    from comptonpol.simulation.engines.geant4.engine import plan_of
    from comptonpol.simulation.geometry.compiled import compile_geometry, new_scratch
    from comptonpol.simulation.geometry.navigation import path_sums

    rng, geometry = np.random.default_rng(seed), compile_geometry(instrument)
    centre, radius = instrument.bounding_sphere
    aimed = rng.choice(geometry.bounds[geometry.material > 0], count)
    origin = centre + radius * 1.01 * unit(rng.normal(size=(count, 3)))
    rays = np.hstack([origin, unit(rng.uniform(aimed[:, :3], aimed[:, 3:]) - origin)])
    is_of = np.eye(len(instrument.materials))[geometry.material][:, 1:].copy()
    done = subprocess.run(
        [sys.executable, __file__],
        input=pickle.dumps((plan_of(instrument, False), rays, is_of)),
        env=os.environ | find_data_sets().variables,
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr.decode()[-2000:]
    return path_sums(geometry, new_scratch(geometry), rays, is_of), pickle.loads(done.stdout)


def _trace(plan, rays, is_of):
    import geant4_pybind as g4

    from comptonpol.simulation.engines.geant4.construction import build

    navigator, lengths = g4.G4Navigator(), np.zeros((len(rays), is_of.shape[1]))
    navigator.SetWorldVolume(build(plan)[0])
    g4.G4GeometryManager.GetInstance().CloseGeometry()
    for ray, row in zip(rays, lengths, strict=True):
        point, direction = g4.G4ThreeVector(*ray[:3] * g4.cm), g4.G4ThreeVector(*ray[3:])
        volume = navigator.LocateGlobalPointAndSetup(point, direction, False, False)
        while volume is not None:
            step = navigator.ComputeStep(point, direction, 1e30, 0.0)
            if volume.GetCopyNo() >= 0:
                row += is_of[volume.GetCopyNo()] * step / g4.cm
            point = point + direction * step
            navigator.SetGeometricallyLimitedStep()
            volume = navigator.LocateGlobalPointAndSetup(point, direction, True, False)
    return lengths


if __name__ == "__main__":
    # Geant4 prints to standard output.
    with os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)
        pickle.dump(_trace(*pickle.load(sys.stdin.buffer)), answer)
    os._exit(0)

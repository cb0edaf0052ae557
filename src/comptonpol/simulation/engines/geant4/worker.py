"""The process in which Geant4 runs. It reads a plan and then batches of photons, and answers with deposits.

Geant4 can be set up only once in a process, and ends it at any fault.
"""

import os
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import geant4_pybind as g4
import numpy as np

from comptonpol.runtime.arrays import Array
from comptonpol.simulation.engines.geant4.construction import build
from comptonpol.simulation.engines.geant4.plan import Plan

_CHARGED = "e- e+ mu- mu+ pi+ pi- kaon+ kaon- proton anti_proton deuteron triton He3 alpha GenericIon"
_KEPT_PROCESSES = ("Transportation", "annihil")


class Gun(g4.G4VUserPrimaryGeneratorAction):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        self.gun = g4.G4ParticleGun(g4.G4Gamma.Definition(), 1)
        self.photons: Iterator[tuple[int, list[float]]] = iter(())
        self.photon = 0

    def GeneratePrimaries(self, event: Any) -> None:
        self.photon, (energy, x, y, z, *vectors) = next(self.photons)
        self.gun.SetParticleEnergy(energy)
        self.gun.SetParticlePosition(g4.G4ThreeVector(x, y, z))
        self.gun.SetParticleMomentumDirection(g4.G4ThreeVector(*vectors[:3]))
        self.gun.SetParticlePolarization(g4.G4ThreeVector(*vectors[3:]))
        self.gun.GeneratePrimaryVertex(event)


class Recorder(g4.G4VSensitiveDetector):  # type: ignore[misc]
    def __init__(self, gun: Gun) -> None:
        super().__init__("recorder")
        self.gun = gun
        self.rows: list[tuple[float, ...]] = []

    def add(self, position: Any, energy: float, volume: Any, time: float) -> None:
        self.rows.append(
            (position.x, position.y, position.z, energy, volume.GetCopyNo(), self.gun.photon, time)
        )

    def ProcessHits(self, step: Any, _: Any) -> bool:
        if energy := step.GetTotalEnergyDeposit():
            start, end = step.GetPreStepPoint(), step.GetPostStepPoint()
            # A photon gives energy where its step ends, an electron all along it.
            position = (
                (start.GetPosition() + end.GetPosition()) * 0.5 if start.GetCharge() else end.GetPosition()
            )
            self.add(position, energy, step.GetTrack().GetVolume(), end.GetGlobalTime())
        return True


class Brake(g4.G4UserStackingAction):  # type: ignore[misc]
    """Stops each charged particle where it is made. A positron then annihilates there."""

    def __init__(self, recorder: Recorder, plan: Plan) -> None:
        super().__init__()
        self.recorder, self.parts = recorder, plan.parts

    def ClassifyNewTrack(self, track: Any) -> Any:
        if track.GetParentID() and track.GetDefinition().GetPDGCharge():
            volume = track.GetVolume()
            if volume.GetCopyNo() >= 0 and self.parts[volume.GetCopyNo()].is_recorded:
                self.recorder.add(
                    track.GetPosition(), track.GetKineticEnergy(), volume, track.GetGlobalTime()
                )
            track.SetKineticEnergy(0.0)
        return g4.G4ClassificationOfNewTrack.fUrgent


class Construction(g4.G4VUserDetectorConstruction):  # type: ignore[misc]
    def __init__(self, plan: Plan, recorder: Recorder) -> None:
        super().__init__()
        self.recorder = recorder
        self.world, self.recorded = build(plan)

    def Construct(self) -> Any:
        return self.world

    def ConstructSDandField(self) -> None:
        g4.G4SDManager.GetSDMpointer().AddNewDetector(self.recorder)
        for volume in self.recorded:
            volume.SetSensitiveDetector(self.recorder)


class Physics(g4.G4VModularPhysicsList):  # type: ignore[misc]
    """Geant4's polarized Livermore physics. Without `follows_electrons`, charges only annihilate."""

    def __init__(self, follows_electrons: bool) -> None:
        super().__init__()
        self.follows_electrons = follows_electrons
        self.RegisterPhysics(g4.G4EmLivermorePolarizedPhysics())
        if not follows_electrons:
            g4.G4EmParameters.Instance().SetFluo(False)
            g4.G4EmParameters.Instance().SetApplyCuts(True)

    def ConstructProcess(self) -> None:
        super().ConstructProcess()
        for name in () if self.follows_electrons else _CHARGED.split():
            processes = g4.G4ParticleTable.GetParticleTable().FindParticle(name).GetProcessManager()
            for index in reversed(range(processes.GetProcessListLength())):
                if str(processes.GetProcessList()[index].GetProcessName()) not in _KEPT_PROCESSES:
                    processes.RemoveProcess(index)


class Simulation:
    def __init__(self, plan: Plan) -> None:
        self.manager = g4.G4RunManagerFactory.CreateRunManager(g4.G4RunManagerType.SerialOnly)
        self.physics = Physics(plan.follows_electrons)
        self.manager.SetUserInitialization(self.physics)
        self.gun = Gun()
        self.recorder = Recorder(self.gun)
        self.manager.SetUserInitialization(Construction(plan, self.recorder))
        self.manager.SetUserAction(self.gun)
        if not plan.follows_electrons:
            self.manager.SetUserAction(Brake(self.recorder, plan))
        self.manager.Initialize()
        if not plan.follows_electrons:
            # An electron below its cut is never made, which is faster than stopping it.
            self.physics.SetCutValue(1 * g4.km, "e-")
        elif plan.has_wafers:
            # With the default of 0.7 mm, a wafer would lose no knock-on electron to its neighbour.
            self.physics.SetCutValue(10 * g4.um, "e-")
        # With the default of 0.7 mm, germanium would emit no fluorescence.
        self.physics.SetCutValue(1 * g4.um, "gamma")
        self.manager.BeamOn(0)

    def deposits(self, photons: Array, seed: int) -> Array:
        """The photons' deposits in the order made, as rows of position, energy, volume and photon."""
        g4.G4Random.setTheSeed(seed)
        self.gun.photons = enumerate((photons * [g4.keV, *[g4.cm] * 3, *[1] * 6]).tolist())
        self.recorder.rows = []
        self.manager.BeamOn(len(photons))
        rows = np.array(self.recorder.rows).reshape(-1, 7)
        rows = rows[np.lexsort((rows[:, 6], rows[:, 5])), :6] / [*[g4.cm] * 3, g4.keV, 1, 1]
        # The particles of a pair stop at one place, and make one deposit.
        first = np.flatnonzero(np.diff(rows[:, [0, 1, 2, 5]], axis=0, prepend=-1).any(axis=1))
        rows[first, 3] = np.add.reduceat(rows[:, 3], first)
        return rows[first]


def serve(answers: int) -> None:
    """Answer requests on a pipe of their own, since Geant4 prints to standard output."""
    simulation = Simulation(pickle.load(sys.stdin.buffer))
    with os.fdopen(answers, "wb") as pipe, suppress(EOFError):
        while True:
            pickle.dump(simulation.deposits(*pickle.load(sys.stdin.buffer)), pipe)
            pipe.flush()
    # Geant4's own shutdown is slow for a large model, and has nothing to save.
    os._exit(0)


if __name__ == "__main__":
    serve(int(sys.argv[1]))

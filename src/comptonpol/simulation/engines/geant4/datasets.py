"""Finding the Geant4 data sets that the user has installed."""

import importlib.util
import os
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from comptonpol.errors import InputError

# Each variable, with the name of its data set and a file that shows a folder to be it.
_NEEDED = {"G4LEDATA": ("G4EMLOW", "livermore"), "G4ENSDFSTATEDATA": ("G4ENSDFSTATE", "ENSDFSTATE.dat")}
# The physics list wants these to be set, and reads them only for particles that are not thrown here.
_UNREAD = {"G4PARTICLEXSDATA": "G4PARTICLEXS", "G4LEVELGAMMADATA": "PhotonEvaporation"}
_HOW_TO_GET = (
    "Unpack G4EMLOW 8.8 and G4ENSDFSTATE 3.0 from https://cern.ch/geant4-data/datasets into one folder, and "
    "set GEANT4_DATA_DIR to it. Or run: conda install -c conda-forge geant4-data-emlow=8.8 "
    "geant4-data-ensdfstate=3.0. comptonpol downloads nothing."
)


@dataclass(frozen=True)
class DataSets:
    variables: dict[str, str]
    """The environment variables that tell Geant4 where its data sets are."""

    @property
    def has_electrons(self) -> bool:
        return (Path(self.variables["G4LEDATA"]) / "brem_SB").is_dir()

    @property
    def identity(self) -> str:
        folder = Path(self.variables["G4LEDATA"])
        return f"geant4-pybind {version('geant4-pybind')} with {folder} of {folder.stat().st_mtime:.0f}"

    @property
    def warnings(self) -> tuple[str, ...]:
        if self.has_electrons:
            return ()
        return (
            f"{self.variables['G4LEDATA']} has no tables for electrons, so it is not CERN's G4EMLOW. Geant4 "
            "stops electrons where they are made, and gives no fluorescence.",
        )


def find_data_sets() -> DataSets:
    if importlib.util.find_spec("geant4_pybind") is None:
        raise InputError("The Geant4 engine needs geant4-pybind. In the clone, run: pip install '.[geant4]'")
    root = Path(os.environ.get("GEANT4_DATA_DIR") or Path.home() / ".geant4_pybind")

    def candidates(variable: str, name: str) -> list[Path]:
        stated = os.environ.get(variable)
        # conda's folders lack the "G4".
        folders = sorted(root.glob(f"*{name.removeprefix('G4')}*/"), reverse=True)
        return [Path(stated)] if stated else [*folders, root]

    found = {}
    for variable, (name, mark) in _NEEDED.items():
        folders = candidates(variable, name)
        if (folder := next((one for one in folders if (one / mark).exists()), None)) is None:
            origin = f", which {variable} names" if os.environ.get(variable) else ""
            raise InputError(f"Geant4's data set {name} is not in {folders[-1]}{origin}. {_HOW_TO_GET}")
        found[variable] = folder
    found |= {variable: candidates(variable, name)[0] for variable, name in _UNREAD.items()}
    # With GEANT4_DATA_DIR set, the bindings neither ask nor download.
    found["GEANT4_DATA_DIR"] = root
    fallback = found["G4LEDATA"]
    return DataSets({key: str((one if one.is_dir() else fallback).resolve()) for key, one in found.items()})

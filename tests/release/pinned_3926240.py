"""The command lines of release 3926240 that use what the first release lacked."""

import shutil
from pathlib import Path

import numpy as np
from release.pinned import checksum
from truth import DATA

FILES = Path(__file__).parent / "files-3926240"

LOCAL = "--source local:43.5,294"
REFERENCES = (
    "--unpolarized data/unpolarized.tra.gz "
    "--polarized data/polarized-1.tra.gz --polarized data/polarized-2.tra.gz"
)
BURST = f"fit data/burst-bright.tra.gz {LOCAL}"
ARRAY = "--instrument array.toml"
SIMULATED = f"{ARRAY} --spectrum powerlaw:1.5,100,1500 --photons 1e5"
QUICK = "--method mlm --trials 0"
POLARIMETER = "--response flat.prsp --spectrum powerlaw:2,100,500"
NEAR = "--source local:0,0 --distance 100"
LINE = f"{ARRAY} {NEAR} --spectrum mono:288"
ROOM = "--unpolarized unpolarized.csv --unpolarized-background room.csv --unpolarized-background-scale 0.5"
STEADY = f"{ARRAY} --source galactic:0,80 --spectrum powerlaw:2.1,100,1500 --orientation orbit.ori"

# The release wrote each of these with `--out NAME`, and `files-3926240/NAME` has its JSON files.
STORED_RUNS = {
    "first": f"{BURST} {REFERENCES} --on 500:505 --off 400:500 --method mlm --trials 200",
    "second": f"{BURST} {REFERENCES} --on 505:510 --off 400:500 {QUICK}",
    "both": "combine first second",
    "spectrum": f"{BURST} {SIMULATED} --on 500:510 --off 400:500 --fit-spectrum --time-bins 2 {QUICK}",
    "steady": f"{BURST} {REFERENCES} --self-background --fold 0,29.6 --phase-bins 2 --method standard",
    "curve": "fit curve.csv --modulation-factor 0.4:0.02 --trials 200",
    "forecast": f"mdp {LOCAL} {REFERENCES} --counts 700 --background-counts 100 --background-scale-error 0.1 "
    "--horizon 150 --systematic-floor 0.01 --method mlm --trials 200",
}

# The lines of one program run in turn, and `printed.json` has what each printed.
PROGRAMS = {
    **{name: [line] for name, line in STORED_RUNS.items()},
    "good-times": [
        f"{BURST} {REFERENCES} --on 500:510 --off 400:500 --good-times good.csv --background-order 1 "
        f"--max-off-axis 60 --no-mend {QUICK}"
    ],
    "off-phase": [f"{BURST} {REFERENCES} --fold 400,0.00909 --off-phase 0:0.9 {QUICK}"],
    "polarimeter": [
        f"fit flat.pevt {POLARIMETER} --on 100:110 --off 0:100 --off 110:200 --bin-groups 2 --trials 0",
        f"mdp {POLARIMETER} --counts 5000 --background-counts 800 --trials 0",
        "info flat.prsp",
        "info curve.csv",
    ],
    "fitted-scale": [
        f"simulate {ARRAY} --sky balloon --duration 40 -o sky.fits",
        f"simulate {ARRAY} {LOCAL} --spectrum powerlaw:1.5,100,1500 --energy-fluence 1e-5 --band 100:1000 "
        "--sky balloon --duration 10 --seed 1 -o burst.fits",
        f"fit burst.fits {LOCAL} {SIMULATED} --background sky.fits --background-scale fit {QUICK}",
    ],
    "other-spectrum": [
        f"response {LOCAL} {SIMULATED} -o wide.fits",
        f"mdp --response wide.fits {LOCAL} --spectrum cutoff:1,400,100,1500 --target-mdp 0.5 --band 10:1000 "
        f"{QUICK}",
    ],
    "laboratory": [
        f"simulate {LINE} --polarization 0.58:30 --fluence 30 --sky balloon --duration 5 -o beam.csv",
        f"simulate {LINE} --fluence 200 --sky balloon --duration 10 --seed 1 -o unpolarized.csv",
        f"simulate {LINE} --polarization 0.58:75 --fluence 200 --sky balloon --duration 10 --seed 2 "
        "-o calibration.csv",
        f"simulate {ARRAY} --sky balloon --duration 20 -o room.csv",
        f"response {NEAR} --polarized calibration.csv --polarized-fraction 0.58 {ROOM} -o bench.fits",
        f"fit beam.csv {NEAR} --background room.csv --background-scale 0.25 --response bench.fits {QUICK}",
    ],
    "orbit": [
        f"simulate {STEADY} --fluence 100 --polarization 0.7:40 --sky balloon -o steady.fits",
        f"fit steady.fits {STEADY} --photons 1e5 --self-background --method mlm",
        f"mdp {STEADY} --photons 1e5 --fluence 30 {QUICK}",
    ],
    "scan": [
        f"scan {ARRAY} --spectrum band:-1,-2.3,300,50,2000 --over fluence=10,100 --over zenith=0,40 "
        "--photons 1e5 --method mlm",
        f"scan {ARRAY} --over energy=200,500 --target-mdp 0.2 --photons 1e5 --method mlm",
    ],
    "catalogue": [
        f"scan {ARRAY} --sky balloon --method weighted --photons 1e5 --catalogue bursts.csv --years 0.5"
    ],
}


def lay_out(folder):
    """The files that the programs name."""
    shutil.copytree(FILES, folder, dirs_exist_ok=True)
    (folder / "data").symlink_to(DATA)


def checksums(events):
    """A checksum for each column of the events' table, which holds their sites too."""
    table = events.to_table()
    return {name: checksum(np.nan_to_num(np.asarray(table[name], float))) for name in table.colnames}

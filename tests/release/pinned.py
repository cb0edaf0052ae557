"""The command lines of the first release, and the comparisons that the tests of all releases use."""

import hashlib
import inspect
import operator
import shutil
from pathlib import Path

import numpy as np
from truth import DATA

import comptonpol as cp

FILES = Path(__file__).parent / "files"
METHODS = ("weighted", "mlm", "standard")
COLUMNS = ("energy", "theta", "direction", "time", "distance", "hit_count", "x_axis", "z_axis")
SHARE_OF_ERROR = 0.05
"""A pinned number may move by this share of its statistical error."""

LOCAL = "--source local:43.5,294"
SKY = "--source galactic:120,70"
BURST = f"data/burst-bright.tra.gz {LOCAL} --on 500:510 --off 400:500"
REFERENCES = (
    "--unpolarized data/unpolarized.tra.gz "
    "--polarized data/polarized-1.tra.gz --polarized data/polarized-2.tra.gz"
)
SIMULATED = "--instrument germanium-array --spectrum powerlaw:1.5,100,1500"
CUTS = "--energy 150:1200 --scatter-angle 20:160 --arm 20 --min-distance 0.5"
OPEN_CUTS = "--energy 0:inf --scatter-angle 0:180 --arm 180 --min-distance 0"
RENAMED = "--columns x=posX,energy=dE --detector-effects instrument.toml"

RUNS = {
    "fit-readme": f"fit {BURST} {REFERENCES}",
    "fit-bins": f"fit {BURST} {REFERENCES} --polarized-angle 46 --polarized-angle 1 --method mlm "
    "--time-bins 2 --energy-bins 100,300,1500,5000 --trials 0",
    "fit-uncorrected": f"fit {BURST} --unpolarized data/unpolarized.tra.gz {CUTS} --method mlm "
    "--binning paper --convention relative-z --seed 1 --trials 0",
    "fit-ideal": f"fit data/polarized-1.tra.gz data/polarized-2.tra.gz {LOCAL} --ideal --trials 0",
    "fit-auto": "fit data/polarized-1.tra.gz --source auto --ideal --method mlm --trials 0",
    "fit-background-scale": f"fit data/polarized-1.tra.gz {LOCAL} --response response-local.fits "
    "--background data/unpolarized.tra.gz --background-scale 0.01 --method standard --trials 0",
    "fit-background-counts": f"fit data/polarized-1.tra.gz {LOCAL} --response response-local.fits "
    "--background data/unpolarized.tra.gz --background-counts 150 --method standard --trials 0",
    "fit-systematics": f"fit {BURST} {SIMULATED} --photons 2e4 --engine builtin --position-error 2 "
    "--index-error 0.2 --method mlm --trials 0",
    "fit-sky": f"fit events.fits {SKY} --orientation attitude.ori {SIMULATED} --photons 2e4 --trials 0",
    "fit-icrs": "fit events.fits --source icrs:194.332,47.095 --on 0:30 --ideal --method mlm --trials 0",
    "fit-hits": f"fit renamed.csv {RENAMED} --source local:20,40 --ideal --method mlm --trials 0",
    "fit-stored-local": f"fit {BURST} --response response-local.fits {OPEN_CUTS} --trials 0",
    "fit-stored-sky": f"fit events.fits {SKY} --response response-sky.fits.gz {OPEN_CUTS} --trials 0",
    "fit-config": "fit --config configs/fit.toml",
    "mdp-files": f"mdp {LOCAL} {REFERENCES} --counts 700 {CUTS} --background data/burst-bright.tra.gz "
    "--background-scale 0.01 --binning adaptive --seed 1 --trials 200",
    "mdp-stored": f"mdp {LOCAL} --response response-local.fits --fluence 10 --method mlm --trials 0",
    "mdp-ideal": "mdp --source local:0,0 --ideal --spectrum mono:100 --counts 1000 --trials 0",
    "mdp-sky": f"mdp {SKY} --orientation attitude.ori {SIMULATED} --photons 2e4 --engine builtin "
    "--fluence 10 --sky balloon --sky-scale 0.5 --duration 2 --method mlm --trials 0",
    "mdp-config": "mdp --config configs/mdp.toml",
    "response-files": f"response {LOCAL} {REFERENCES} --polarized-angle 46 --polarized-angle 1 "
    "--convention stereographic -o new.fits",
    "response-sky": f"response {SKY} --orientation attitude.ori {SIMULATED} --photons 2e4 --output new.fits",
    "response-config": "response --config configs/response.toml",
    "simulate-source": f"simulate {LOCAL} {SIMULATED} --photons 5e3 --polarization 0.6:30 "
    "--convention relative-x --light-curve flat:2,4 --engine builtin --seed 1 -o new.fits",
    "simulate-background": "simulate --instrument scatterer-absorber --sky balloon --sky-scale 2 "
    "--duration 2 --output new.csv",
    "simulate-hits": "simulate --instrument camera.geo.setup --source local:0,0 "
    "--spectrum band:-1,-2.3,300,50,2000 --fluence 10 --true-hits -o new.csv",
    "simulate-cosima": f"simulate --instrument camera.geo.setup {LOCAL} --spectrum cutoff:1,300,50,900 "
    "--photons 1e6 --polarization 0.8:121 --cosima runs",
    "simulate-config": "simulate --config configs/simulate.toml",
    "info-events": "info events.fits",
    "info-tra": "info data/burst-bright.tra.gz",
    "info-hits": "info hits.csv",
    "info-renamed-hits": f"info renamed.csv {RENAMED}",
    "info-response": "info response-local.fits",
    "info-response-sky": "info response-sky.fits.gz",
    "info-orientation": "info attitude.ori",
    "info-instrument": "info instrument.toml",
    "info-built-in": "info cosi-balloon",
    "info-geomega": "info camera.geo.setup",
    "convert-events": "convert events.fits new.tra.gz --orientation attitude.ori",
    "convert-hits": f"convert renamed.csv new.fits {RENAMED} --seed 1",
    "demo": "demo --trials 200 --seed 1",
}


def lay_out(folder):
    """The files that the runs name."""
    shutil.copytree(FILES, folder, dirs_exist_ok=True)
    (folder / "data").symlink_to(DATA)
    rows = (FILES / "hits.csv").read_text().partition("\n")[2]
    (folder / "renamed.csv").write_text("event,posX,y,z,dE\n" + rows)


def checksum(values):
    return hashlib.sha256(np.asarray(values, "<f8").tobytes()).hexdigest()[:16]


def contents(events, folder):
    """All that a stored table of events holds."""
    # The sites have no public attribute, but a .tra file lists them.
    cp.write_events(events, folder / "sites.tra")
    lines = (folder / "sites.tra").read_text().splitlines()
    sites = np.array([line.split()[1:6] for line in lines if line.startswith("CH ")], float)
    columns = {name: getattr(events, name) for name in COLUMNS}
    return {
        "count": len(events),
        "skipped": dict(events.skipped),
        "notes": list(events.notes),
        "columns": {
            name: None if values is None else {"shape": list(values.shape), "checksum": checksum(values)}
            for name, values in columns.items()
        },
        "site_count": len(sites),
        # Weighted by row, so that the order counts.
        "site_sums": (np.linspace(1, 2, len(sites)) @ (sites + 100)).tolist(),
    }


def assert_same_measurement(result, released):
    """Of two methods' JSON objects."""
    errors = np.sqrt(np.diag(released["covariance"]))
    assert abs(result["q"] - released["q"]) <= SHARE_OF_ERROR * errors[0]
    assert abs(result["u"] - released["u"]) <= SHARE_OF_ERROR * errors[1]
    change = np.subtract(result["covariance"], released["covariance"])
    change -= result["systematic_error"] ** 2 * np.eye(2)
    if result["calibration"] is None:
        # CHANGELOG.md: the errors now allow for an instrument that responds unequally to different angles.
        change -= result["covariance_parts"]["polarized"]
    assert np.all(np.abs(change) <= SHARE_OF_ERROR * np.outer(errors, errors))
    for key in ("counts", "background_counts", "source_counts"):
        assert abs(result[key] - released[key]) <= SHARE_OF_ERROR * np.sqrt(released[key]), key


def assert_same_shape(value, released, where="", *, simulated=False):
    """`value` has every key of `released`, with the same kind of value."""
    if simulated and ".selection." in where and None in (value, released):
        # A cut that is chosen on simulated events comes and goes. An open one has always been null.
        assert isinstance(value, None | float | list), where
    elif isinstance(released, dict):
        assert isinstance(value, dict), where
        if where.endswith(".shifts"):
            # They are named by the positions that were tried, which CHANGELOG.md says have moved.
            assert [key.split()[0] for key in value] == [key.split()[0] for key in released], where
            value = dict(zip(released, value.values(), strict=True))
        for key, part in released.items():
            if simulated and where.endswith(".skipped") and key not in value:
                # A rare reason comes and goes with the random numbers.
                assert part < 20, f"{where}.{key}"
            elif not (where.endswith(".inputs") and key.startswith("comptonpol/")):
                # That is, unless the key is the place where a built-in instrument is installed.
                assert key in value, f"{where}.{key}"
                assert_same_shape(value[key], part, f"{where}.{key}", simulated=simulated)
    elif isinstance(released, list):
        assert isinstance(value, list), where
        are_findings = where.endswith((".findings", ".notes")) and not any(
            isinstance(one, str) for one in released
        )
        if are_findings:
            # They come and go with the checks. An empty list may also have been a census's sentences.
            for one in value:
                assert isinstance(one, str) or one.keys() >= {"code", "method", "message"}, where
        elif where.endswith((".warnings", ".notes", ".columns", ".files")):
            assert all(isinstance(text, str) for text in value), where
            assert where.endswith((".warnings", ".notes")) or set(released) <= set(value), where
        else:
            assert len(value) == len(released), where
            for index, (new, old) in enumerate(zip(value, released, strict=True)):
                assert_same_shape(new, old, f"{where}[{index}]", simulated=simulated)
    else:
        kinds = (int, float) if isinstance(released, float) else (type(released),)
        # A fit with its own background had no trials.
        kinds += (float,) * (released is None and where.endswith(".mdp99_error"))
        assert type(value) in kinds, f"{where} is {value!r}, and was {released!r}"


def assert_takes_arguments(name, arguments):
    """A public call accepts whatever it did with the released `arguments`, and has the same defaults."""
    released = inspect.signature(eval(f"lambda {arguments}: None")).parameters
    present = inspect.signature(operator.attrgetter(name)(cp)).parameters
    assert [key for key in present if key in released] == list(released)
    for position, (key, old) in enumerate(released.items()):
        new = present[key]
        if old.kind is old.KEYWORD_ONLY:
            assert new.kind in (new.KEYWORD_ONLY, new.POSITIONAL_OR_KEYWORD), key
        else:
            assert (new.kind, list(present).index(key)) == (old.kind, position), key
        assert old.default is old.empty or new.default == old.default, key
    for key, new in present.items():
        if key not in released:
            assert new.default is not new.empty or new.kind in (new.VAR_POSITIONAL, new.VAR_KEYWORD), key

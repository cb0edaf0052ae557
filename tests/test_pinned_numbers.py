"""Each kind of analysis gives the numbers in `data/pinned-numbers.json`.

These tests notice a change of results that nobody meant; others say whether the results are true. They use
only public names. After a change that is meant to move the numbers, such as one to the simulator's physics or
to a stream of random numbers, record them again and say why in the commit:

    python tests/test_pinned_numbers.py [CASE...]
"""

import json
import math
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from polarimeters import SPECTRUM as FLAT_SPECTRUM
from polarimeters import Flat

import comptonpol as cp

DATA = Path(__file__).parent / "data"
PINNED = DATA / "pinned-numbers.json"
SHARE_OF_ERROR = 0.05
"""A measured number may move by this share of its error, and an error or an MDP by this share of itself."""

LOCAL, ON_SKY = "local:43.5,294", "galactic:0,20"
INSTRUMENT, SPECTRUM = "germanium-array", "powerlaw:1.5,100,1500"
TIMES = {"on": (500, 510), "off": (400, 500)}
WIDTHS = ("mdp99", "mdp99_closed_form", "source_counts_error", "calibration_error")
RESULT_KEYS = (
    *("q", "u", "covariance", "covariance_parts", "systematic_error", "fraction_interval", "upper_limit"),
    *("counts", "background_counts", "source_counts", "calibration", "significance", "verdict", *WIDTHS),
)


@cache
def burst_events():
    return cp.read_events(DATA / "burst-bright.tra.gz")


@cache
def stored_response():
    polarized = [cp.read_events(DATA / f"polarized-{number}.tra.gz") for number in (1, 2)]
    return cp.make_response(cp.read_events(DATA / "unpolarized.tra.gz"), LOCAL, polarized=polarized)


@cache
def simulated_response():
    return cp.simulate_response(INSTRUMENT, LOCAL, SPECTRUM, photons=200_000)


def write_orbit(folder):
    """In 1,000 s the instrument's axis sweeps 140 deg of the Galactic equator, with 5 % of dead time."""
    rows = [f"OG {time} 90 0 0 {0.14 * time - 70:.1f} 0 0 0 9.5" for time in range(0, 1001, 10)]
    path = folder / "orbit.ori"
    path.write_text("\n".join(["Type OrientationsGalactic", *rows, "EN"]))
    return path


def burst(folder):
    return cp.analyse(cp.Observation(burst_events(), **TIMES), stored_response(), trials=1000)


def faint_burst(folder):
    """So few events that the p-value comes from the trials, and the intervals meet their bounds."""
    return cp.analyse(cp.Observation(burst_events()[::60], **TIMES), stored_response(), trials=2000)


def background_sample(folder):
    observation = cp.Observation(
        burst_events().between(500, 510),
        background=burst_events().between(400, 500),
        background_scale=0.1,
        background_scale_error=0.2,
    )
    return cp.analyse(observation, stored_response(), trials=0)


def time_bins(folder):
    return cp.analyse(cp.Observation(burst_events(), **TIMES), stored_response(), time_bins=2, trials=0)


def energy_bins(folder):
    observation = cp.Observation(burst_events(), **TIMES)
    return cp.analyse(observation, stored_response(), energy_bins=[100, 300, 1500], trials=0)


def off_phase(folder):
    """The background and the burst together are taken as one cycle of a pulsar."""
    observation = cp.Observation(burst_events(), fold=(400, 1 / 110), off_phase=(0, 0.9))
    return cp.analyse(observation, stored_response(), phase_bins=[0.9, 0.95, 1], trials=0)


def turning_instrument(folder):
    beam, orbit = (INSTRUMENT, ON_SKY, SPECTRUM), write_orbit(folder)
    events = cp.simulate(
        *beam,
        fluence=40,
        polarization=(0.7, 40),
        light_curve="pulse:300,350,700",
        orientation=orbit,
        sky="balloon",
        sky_scale=0.05,
        seed=1,
    )
    observation = cp.Observation(events, on=(300, 700), off=[(0, 300), (700, 1000)], orientation=orbit)
    response = cp.simulate_response(*beam, observation=observation, photons=200_000)
    return cp.analyse(observation, response, trials=0)


def self_background(folder):
    beam, orbit = (INSTRUMENT, ON_SKY, SPECTRUM), write_orbit(folder)
    events = cp.simulate(
        *beam, fluence=80, polarization=(0.7, 40), orientation=orbit, sky="balloon", sky_scale=0.2, seed=2
    )
    observation = cp.Observation(events, self_background=True, orientation=orbit)
    response = cp.simulate_response(*beam, observation=observation, photons=200_000)
    return cp.analyse(observation, response, time_bins=2, trials=0)


def self_background_on_rings(folder):
    observation = cp.Observation(burst_events(), self_background=True)
    return cp.analyse(observation, stored_response(), energy_bins=[100, 300, 1500], trials=0)


def histogram(folder):
    table = {
        "azimuth": np.arange(15, 360, 30),
        "counts": [935, 910, 829, 833, 713, 785, 880, 768, 631, 650, 585, 760],
        "background": [452, 561, 590, 571, 463, 398, 352, 251, 207, 226, 249, 338],
        "unpolarized": [1290, 1385, 1151, 868, 629, 851, 1262, 1411, 1130, 846, 611, 872],
    }
    observation = cp.Observation(table, background_scale=0.5, background_scale_error=0.1)
    return cp.analyse(observation, modulation_factor=(0.4, 0.02), trials=1000)


def binned_polarimeter(folder):
    polarimeter, rng = Flat(), np.random.default_rng(0)
    response = cp.read_response(polarimeter.write_response(folder / "flat.prsp"), spectrum=FLAT_SPECTRUM)
    events = polarimeter.write_events(
        folder / "flat.pevt", rng, 5000 * polarimeter.shares(0.5, 110), 100, 0.1
    )
    observation = cp.Observation(events, on=(100, 110), off=[(0, 100), (110, 200)])
    return cp.analyse(observation, response, time_bins=2, trials=0)


def stated_errors(folder):
    observation = cp.Observation(burst_events(), **TIMES)
    return cp.analyse(observation, simulated_response(), position_error_deg=3, index_error=0.3, trials=0)


def fitted_spectrum(folder):
    observation = cp.Observation(burst_events(), **TIMES)
    return cp.analyse(observation, simulated_response(), fit_spectrum=True, trials=0)


def forecast(folder):
    sample = burst_events().between(400, 500)
    return cp.sensitivity(stored_response(), counts=700, background=sample, background_scale=0.1, trials=2000)


def combination(folder):
    halves = (cp.Observation(burst_events(), on=on, off=TIMES["off"]) for on in ((500, 505), (505, 510)))
    return cp.combine([cp.analyse(half, stored_response(), trials=0) for half in halves])


CASES = {
    case.__name__: case
    for case in (
        burst,
        faint_burst,
        background_sample,
        time_bins,
        energy_bins,
        off_phase,
        turning_instrument,
        self_background,
        self_background_on_rings,
        histogram,
        binned_polarimeter,
        stated_errors,
        fitted_spectrum,
        forecast,
        combination,
    )
}


def numbers_of(analysis):
    """The part of an analysis's JSON that is pinned, as rows that are named like "time bin 1: mlm"."""
    document, rows = analysis.to_dict(), {}
    parts = {"whole": document}
    for axis in ("time", "energy", "phase"):
        bins = [entry for entry in document.get("bins") or () if axis in entry]
        parts |= {f"{axis} bin {number}": entry for number, entry in enumerate(bins, start=1)}
    for name, part in parts.items():
        rows[f"{name}: warnings"] = {"codes": sorted({finding["code"] for finding in part["findings"]})}
        for method, result in part["results"].items():
            rows[f"{name}: {method}"] = {key: result[key] for key in RESULT_KEYS if key in result}
        if part.get("spectrum"):
            spectrum = part["spectrum"]
            values = spectrum["parameters"] | {"fluence_per_cm2": spectrum["fluence_per_cm2"]}
            rows[f"{name}: spectrum"] = {"parameters": values, "errors": spectrum["errors"]}

    constancy = document.get("constancy") or {}
    for axis, tests in ({"runs": constancy} if "runs" in document else constancy).items():
        rows |= {f"constancy of {axis}: {method}": test for method, test in tests.items() if test}
    return rows


def shifts(new, old):
    """Each number of a row as (name, new value, pinned value, the error against which a change is held)."""
    for key in WIDTHS:
        if old.get(key):
            yield key, new[key], old[key], old[key]
    if "counts" in old:
        for key in ("counts", "background_counts", "source_counts"):
            yield key, new[key], old[key], old.get("source_counts_error") or math.sqrt(old["counts"])
    if old.get("calibration_error"):
        yield "calibration", new["calibration"], old["calibration"], old["calibration_error"]
    if "q" in old:
        yield from stokes_shifts(new, old)
    if "statistic" in old:
        # The root of a chi-square is a distance in errors.
        yield "root of the statistic", math.sqrt(new["statistic"]), math.sqrt(old["statistic"]), 1
    for key, value in old.get("parameters", {}).items():
        yield key, new["parameters"][key], value, old["errors"][key]
        yield f"error of {key}", new["errors"][key], old["errors"][key], old["errors"][key]


def stokes_shifts(new, old):
    errors, new_errors = (np.sqrt(np.diag(row["covariance"])) for row in (old, new))
    for index, key in enumerate("qu"):
        yield key, new[key], old[key], errors[index]
        yield f"error of {key}", new_errors[index], errors[index], errors[index]
    yield "covariance of q and u", new["covariance"][0][1], old["covariance"][0][1], errors.prod()

    # A part is held against the whole variance, in which it matters. A missing part is zero.
    for part in sorted({*old["covariance_parts"], *new["covariance_parts"]}):
        now, before = (row["covariance_parts"].get(part, np.zeros((2, 2))) for row in (new, old))
        for name, i, j in (("qq", 0, 0), ("qu", 0, 1), ("uu", 1, 1)):
            yield f"{part} part of {name}", now[i][j], before[i][j], errors[i] * errors[j]

    for key in ("systematic_error", "upper_limit"):
        yield key, new[key], old[key], errors.max()
    for end, now, before in zip(
        ("low", "high"), new["fraction_interval"], old["fraction_interval"], strict=True
    ):
        yield f"{end} end of the fraction", now, before, errors.max()
    # A change of the error moves the significance in proportion.
    yield "significance", new["significance"], old["significance"], max(1, abs(old["significance"]))


def differences(rows, pinned):
    """A line for each thing that has moved too far."""
    for name in sorted(rows.keys() ^ pinned.keys()):
        yield f"{name} is {'new' if name in rows else 'missing'}"
    for name in filter(rows.__contains__, pinned):
        new, old = rows[name], pinned[name]
        for key in ("codes", "verdict", "degrees_of_freedom"):
            if new.get(key) != old.get(key):
                yield f"{name}: {key} is {new.get(key)}, and was {old.get(key)}"
        for key, now, before, error in shifts(new, old):
            shift = (now - before) / error
            if not abs(shift) <= SHARE_OF_ERROR:
                yield f"{name}: {key} is {now:.5g}, and was {before:.5g}: {shift:+.2f} errors"


@pytest.mark.parametrize("name", CASES)
def test_the_numbers_have_not_moved(name, tmp_path):
    moved = list(differences(numbers_of(CASES[name](tmp_path)), json.loads(PINNED.read_text())[name]))
    assert not moved, "\n".join(moved)


def test_a_move_of_a_tenth_of_an_error_is_noticed():
    pinned = json.loads(PINNED.read_text())["burst"]
    row = pinned["whole: mlm"]
    moved = row | {"u": row["u"] + 0.1 * math.sqrt(row["covariance"][1][1])}
    (line,) = differences(pinned | {"whole: mlm": moved}, pinned)
    assert line.startswith("whole: mlm: u is") and line.endswith("+0.10 errors")


def record(names):
    """Write the numbers of these cases to six digits, with a line for each row."""
    pinned = json.loads(PINNED.read_text()) if PINNED.exists() else {}
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            text = json.dumps(numbers_of(CASES[name](Path(folder))))
        pinned[name] = json.loads(text, parse_float=lambda number: float(f"{float(number):.6g}"))
    blocks = []
    for name in filter(pinned.__contains__, CASES):
        lines = ",\n".join(f'  "{label}": {json.dumps(row)}' for label, row in pinned[name].items())
        blocks.append(f'"{name}": {{\n{lines}\n}}')
    PINNED.write_text("{\n" + ",\n".join(blocks) + "\n}\n")


if __name__ == "__main__":
    record(sys.argv[1:] or CASES)

"""The models against the truth, in many simulated observations. docs/validation.md has the tables.

    python benchmarks/model_study.py STUDY [--rounds N] [--out FILE]

Each round has references of its own, so that their errors are in the scatter. With --out, each round is added
to that file as it ends, and a later run goes on from there. `--rounds 0` only prints what the file holds.
"""

import argparse
import json
import tempfile
from collections import defaultdict
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pools
from flights import INSTRUMENT, LOCAL, PHOTONS_PER_EVENT, SOURCE
from scipy import stats
from varying import CONSTANT, SCENES, SPECTRUM, UNPOLARIZED, truth_of

import comptonpol as cp
from comptonpol import models

NAMES = "rotation", "step", "energy-step", "energy-slope", "rvm"
QUICK = {"method": "weighted", "trials": 0, "mend": False}
KINDS = {
    "bursts": [one for one in SCENES if one.is_burst],
    "steady": [one for one in SCENES if not one.is_burst],
    "softening": [one for one in SCENES if one.is_softening],
    "others": [one for one in SCENES if not one.is_softening],
}
SWEEP_COUNTS, SWEEP_BINS = (250, 350, 500, 700), (2, 3, 4, 6, 8, 12)
THREE_SIGMA = stats.norm.sf(3)


@cache
def sky():
    return pools.sky_events(INSTRUMENT, 200_000)


def analysed(scene, response, truth, asked, folder, rng):
    observation = scene.observation(folder, sky(), truth, rng)
    return cp.analyse(observation, response, source=SOURCE, models=asked, **QUICK)


def holds(interval, name, value):
    period = 180 if name.startswith("angle") and name.endswith("_deg") else 1 if name == "phase" else np.inf
    return bool((value - interval[0]) % period <= interval[1] - interval[0])


def coverage(kind, number, folder, rng):
    """Whether each 68 % interval holds the truth. The scenes of that kind take turns."""
    scene = KINDS[kind][number % len(KINDS[kind])]
    response = scene.response(folder, rng)
    for name in NAMES:
        truth, fixed = truth_of(name, scene.is_burst)
        found = analysed(scene, response, truth, [type(truth)(**fixed)], folder, rng).models[name]
        covered = {key: holds(ends, key, truth.fixed[key]) for key, ends in found.intervals.items()}
        pulls = {
            key: (found.parameters[key] - truth.fixed[key]) / error for key, error in found.errors.items()
        }
        yield {"case": name, "scene": str(scene), "covered": covered, "pulls": pulls} | outcome(found)


def nulls(kind, number, folder, rng):
    """Every model on an unpolarized and on a constant source. The scenes of that kind take turns."""
    scene = KINDS[kind][number % len(KINDS[kind])]
    response = scene.response(folder, rng)
    for source, truth in ("unpolarized", UNPOLARIZED), ("constant", CONSTANT):
        for name, found in analysed(scene, response, truth, NAMES, folder, rng).models.items():
            p_value = getattr(found, f"p_{source}")
            yield {"case": f"{name}, {source}", "scene": str(scene), "p": p_value} | outcome(found)


def outcome(found):
    codes = [one.code for one in found.findings]
    return {"verdict": found.verdict, "fit": found.goodness_of_fit.p_value, "codes": codes}


def sweep(number, folder, rng):
    """A flat burst whose angle sweeps 180 deg: the p-values of the model, and of equal bins."""
    truth = models.Rotation(fraction=0.8, angle_deg=rng.uniform(0, 180), rate_deg_per_s=18, time=5)
    for counts in SWEEP_COUNTS:
        beam = {"photons": rng.poisson(PHOTONS_PER_EVENT * counts), "seed": int(rng.integers(1 << 31))}
        source = cp.simulate(INSTRUMENT, LOCAL, SPECTRUM, **beam, polarization=truth, light_curve="flat:0,10")
        drawn = sky()[rng.choice(len(sky()), rng.poisson(counts / 2) + 5 * counts, replace=False)]
        on, off = drawn[5 * counts :], drawn[: 5 * counts]
        events = cp.Events.concatenate([source, replace(on, time=rng.uniform(0, 10, len(on)))])
        observation = cp.Observation(events, on=(0, 10), background=off, background_scale=0.1)
        analysis = cp.analyse(observation, sweep_response(), models="rotation", **QUICK)
        p_values = {"model": analysis.models["rotation"].p_unpolarized}
        # The points in equal bins of time have the same weights as the model's, so only the question differs.
        points = analysis._points.along(("time",))
        for bins in SWEEP_BINS:
            binned = points.merged(points.places("time") * bins // 10)
            whitened = np.linalg.solve(
                np.linalg.cholesky(binned.covariances[:, :2, :2]), binned.stokes[..., None]
            )
            p_values[f"{bins} bins"] = stats.chi2.sf(np.sum(whitened**2), 2 * bins)
        yield {"case": counts, "p_values": p_values}


@cache
def sweep_response():
    return cp.simulate_response(INSTRUMENT, LOCAL, SPECTRUM, photons=PHOTONS_PER_EVENT * 40_000, seed=1)


def energy(number, folder, rng, counts=1_000_000):
    """Polarized by 0.75 above 400 keV of true energy, and not at all below."""
    truth = models.EnergyStep(
        energy=400, fraction_below=0, angle_below_deg=0, fraction_above=0.75, angle_above_deg=40
    )
    first, second = map(int, rng.integers(1 << 31, size=2))
    beam = {
        "instrument": INSTRUMENT,
        "source": LOCAL,
        "spectrum": SPECTRUM,
        "photons": PHOTONS_PER_EVENT * counts,
    }
    observation = cp.Observation(cp.simulate(**beam, polarization=truth, seed=first))
    edges = [100, 400, 1500]
    analysis = cp.analyse(
        observation,
        cp.simulate_response(**beam, seed=second),
        true_energy_bins=edges,
        energy_bins=edges,
        **QUICK,
    )
    for axis in "true_energy", "energy":
        for side, result, place in zip(
            ("below", "above"), analysis.bins[axis]["weighted"].results, (200, 800), strict=True
        ):
            misses = np.array([result.q, result.u]) - np.ravel(truth(energy=place))
            pulls = np.linalg.solve(np.linalg.cholesky(result.covariance), misses).tolist()
            error = np.sqrt(np.trace(result.covariance) / 2)
            yield {"case": f"{axis}, {side}", "pulls": pulls, "fraction": result.fraction, "error": error}


def show_coverage(case, rows):
    shares = {key: np.mean([row["covered"][key] for row in rows]) for key in rows[0]["covered"]}
    words = ", ".join(f"{key} {100 * share:.0f} %" for key, share in shares.items())
    poor = np.mean([row["fit"] < 0.01 for row in rows])
    print(f"{case} ({len(rows)}): {words}; fit below p = 0.01 in {100 * poor:.1f} %")


def show_nulls(case, rows):
    below = [100 * np.mean([row["p"] < level for row in rows]) for level in (0.01, 0.1)]
    detected = 100 * np.mean([row["verdict"] == "detected" for row in rows])
    print(
        "{} ({}): p < 0.01 in {:.1f} %, p < 0.1 in {:.1f} %, detected {:.1f} %".format(
            case, len(rows), *below, detected
        )
    )


def show_energy(case, rows):
    pulls, fractions = (np.array([row[key] for row in rows]) for key in ("pulls", "fraction"))
    print(
        f"{case} ({len(rows)}): fraction {fractions.mean():.4f}, each +- {rows[0]['error']:.4f}; pulls have "
        f"a mean of {np.round(pulls.mean(axis=0), 2)} and an rms of {np.sqrt(np.mean(pulls**2)):.2f}"
    )


def show_sweep(by_case):
    """The counts at which half of the bursts reach 3 sigma, from a line through the probit of that share."""
    counts, needed = np.array(sorted(by_case)), {}
    for way in by_case[counts[0]][0]["p_values"]:
        shares = [np.mean([row["p_values"][way] < THREE_SIGMA for row in by_case[one]]) for one in counts]
        slope, level = np.polyfit(np.sqrt(counts), stats.norm.ppf(np.clip(shares, 0.01, 0.99)), 1)
        needed[way] = (level / slope) ** 2
        print(f"{way}: {needed[way]:.0f} counts; found in {np.round(shares, 2)} of {len(by_case[counts[0]])}")
    model = needed.pop("model")
    print(
        f"The model needs {100 * (1 - model / min(needed.values())):.0f} % fewer counts than the best bins."
    )


STUDIES = {
    **{f"coverage-{kind}": partial(coverage, kind) for kind in ("bursts", "steady")},
    **{f"nulls-{kind}": partial(nulls, kind) for kind in ("softening", "others")},
    "sweep": sweep,
    "energy": energy,
}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--rounds", type=int, default=200)
    parser.add_argument("--out", type=Path)
    arguments = parser.parse_args()
    out, place = arguments.out, list(STUDIES).index(arguments.study)
    rounds = list(map(json.loads, out.read_text().splitlines())) if out and out.exists() else []
    with tempfile.TemporaryDirectory() as folder:
        for number in range(len(rounds), arguments.rounds):
            rounds.append(
                list(STUDIES[arguments.study](number, Path(folder), np.random.default_rng([place, number])))
            )
            if out:
                with out.open("a") as file:
                    print(json.dumps(rounds[-1]), file=file)
    by_case = defaultdict(list)
    for row in (row for rows in rounds for row in rows):
        by_case[row["case"]].append(row)
    if arguments.study == "sweep":
        return show_sweep(by_case)
    for case, rows in sorted(by_case.items()):
        {"coverage": show_coverage, "nulls": show_nulls, "energy": show_energy}[
            arguments.study.partition("-")[0]
        ](case, rows)


if __name__ == "__main__":
    main()

"""Each piece of work beside its peer.

Usage: python benchmarks/speed.py [PART...], of trials, fit, reading, transport, responses and commands.
COMPTONPOL_REFERENCE_DATA names a folder with the inputs that are not in the clone; see docs/performance.md.
"""

import math
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import paper_way
from geant4_tables import ensure_geant4_tables
from measuring import TEST_DATA, best_times, command, print_machine, print_table, repeated_tra, threads
from pools import ANGLE_DEG, REFERENCE_ANGLES_DEG, SOURCE, response_from, simulate, source_events

import comptonpol as cp
from comptonpol.analysis.attitude.frame import Frame
from comptonpol.analysis.methods.mlm import HistogramLikelihood
from comptonpol.analysis.reduction.inputs import FitInputs
from comptonpol.analysis.reduction.settings import Settings
from comptonpol.analysis.samples.references import References
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.uncertainty.trials import run_trials
from comptonpol.frames.conventions import stokes, working_basis
from comptonpol.io.instruments.loading import read_instrument
from comptonpol.physics.compton import modulation
from comptonpol.physics.spectra import named_spectrum
from comptonpol.simulation.beams import PointSource
from comptonpol.simulation.detector.effects import detect
from comptonpol.simulation.detector.readout import compile_readout
from comptonpol.simulation.detector.reconstruction import reconstruct
from comptonpol.simulation.engines.transport import PROXY_WEIGHT
from comptonpol.simulation.engines.transport import transport as follow
from comptonpol.simulation.run import CHUNK_PHOTONS, Illumination, Run, inner_share

FIRST_RELEASE = "6c0b651"
INSTRUMENT, BASIS = "germanium-array", working_basis(SOURCE)
COUNTS, PURITY, TRIALS, MILLION = 542, 0.72, 10_000, 1_000_000
NO_CUTS = cp.Selection(energy=(0, math.inf), scatter_angle_deg=(0, 180), arm_deg=180, min_distance=0)
REFERENCE_DATA = Path(os.environ.get("COMPTONPOL_REFERENCE_DATA", TEST_DATA.parents[2] / "shared" / "data"))
BALLOON = REFERENCE_DATA / "megalib/resource/examples/geomega/cosiballoon/COSIBalloon.12Detector.geo.setup"


def row(work, ours, peer, theirs, target):
    return work, f"{ours:.3g} s", peer, f"{theirs:.3g} s", f"{theirs / ours:.3g}", target


def against_one_core(work, job):
    two, one = best_times(threads(2)(job), threads(1)(job), rounds=9)
    return row(f"{work}, two cores", two, "one core", one, "1.8")


@cache
def references():
    runs = [simulate(INSTRUMENT, 100_000, 1, angle) for angle in REFERENCE_ANGLES_DEG]
    return response_from(simulate(INSTRUMENT, 200_000, 0), runs), simulate(INSTRUMENT, 50_000)


def trials(_):
    response, sky = references()
    inputs = FitInputs(
        response,
        cp.Background.from_events(sky, counts=COUNTS * (1 - PURITY)),
        Frame.towards(SOURCE),
        Settings(binning="paper"),
    )
    calibrated = inputs.expect("mlm", inputs.samples(sky, [])[0].references, COUNTS * PURITY, NO_CUTS)
    samples = [paper_way.angles(events, BASIS) for events in (response.unpolarized, sky)]
    pools = [paper_way.Likelihood(*samples).set_up(*sample) for sample in samples]

    def ours(count=TRIALS):
        return run_trials(calibrated.estimator, calibrated.null, count, 0)

    def theirs():
        return paper_way.trial_fractions(*pools, COUNTS, PURITY, TRIALS, np.random.default_rng(0))

    (own,), (peer,) = best_times(threads(2)(ours), rounds=9), best_times(theirs, rounds=2)
    yield row("MDP: 10,000 trials of 542 events, two cores", own, "NumPy and iminuit", peer, "200")
    yield against_one_core("those trials", ours)
    yield against_one_core("100,000 trials", lambda: ours(10 * TRIALS))


def fit(_):
    response, sky = references()
    source = simulate(INSTRUMENT, 1.1 * MILLION, 0.5, ANGLE_DEG)[: round(PURITY * MILLION)]
    noise = simulate(INSTRUMENT, 0.32 * MILLION, seed=1)[: MILLION - len(source)]
    events, background = (
        cp.Events.concatenate([source, noise]),
        cp.Background.from_events(sky, counts=len(noise)),
    )
    # The histograms of the references are made beforehand, on both sides.
    gathered = References.gather(response, background, BASIS, Scatters.of(events, BASIS))
    method = HistogramLikelihood(gathered, len(events), paper_binning=True)
    likelihood = paper_way.Likelihood(*(paper_way.angles(run, BASIS) for run in (response.unpolarized, sky)))
    found = {}

    def ours():
        found["ours"] = method.solve(method.rows(Scatters.of(events, BASIS)), method.purity)

    def whole():
        # A copy of the response has nothing cached.
        cp.fit(
            events, replace(response), background, method="mlm", selection=NO_CUTS, binning="paper", trials=0
        )

    def theirs():
        minuit = paper_way.migrad(likelihood.set_up(*paper_way.angles(events, BASIS)), PURITY)
        found["theirs"] = stokes(*minuit.values)

    own, own_whole, peer = best_times(threads(2)(ours), threads(2)(whole), theirs, rounds=9)
    # Only the mean of cos 2 eta in a cell differs: it is taken from the events, or from the bins' centres.
    assert np.allclose(found["ours"], found["theirs"], atol=0.02), found
    yield row("fit of a million events with their set-up, two cores", own, "NumPy and iminuit", peer, "50")
    yield row("`cp.fit` on them, with references, checks and errors", own_whole, "the same", peer, "")


def reading(folder):
    path = repeated_tra(folder / "million.tra.gz", MILLION)

    def gzip():
        subprocess.run(["gzip", "-dc", path], stdout=subprocess.DEVNULL, check=True)

    ours, peer = best_times(lambda: cp.read_events(path), gzip)
    yield row("reading a million events of `.tra.gz`", ours, "`gzip -dc`", peer, "1 / 1.5")


def transport(_):
    beam = PointSource(cp.Source.local(0, 0), named_spectrum("powerlaw:1.8,100,1500"))

    def against_geant4(name, target):
        instrument = read_instrument(str(name))
        runs = [
            Run(replace(instrument, engine=engine), [Illumination(beam, chunks * CHUNK_PHOTONS)], 0)
            for engine, chunks in (("builtin", 10), ("geant4", 1))
        ]
        # The first round starts Geant4, and so is never the shortest.
        ours, peer = threads(1)(best_times)(*(run.events for run in runs), rounds=2)
        rates = f"{MILLION / ours:,.0f} photons and {len(runs[0].events()) / ours:,.0f} events a second"
        return row(
            f"a million photons in `{instrument.name}`, one core: {rates}",
            ours,
            "the Geant4 engine",
            10 * peer,
            target,
        )

    print(ensure_geant4_tables(), file=sys.stderr)
    yield against_geant4(INSTRUMENT, "50")
    yield against_geant4("silicon-tracker", "20")
    if BALLOON.exists():
        yield against_geant4(BALLOON, "10")
    run = Run(read_instrument(INSTRUMENT), [Illumination(beam, 40 * CHUNK_PHOTONS)], 0)
    yield against_one_core("four million photons", lambda: sum(map(len, run.hit_chunks())))


def responses(folder):
    """The whole command beside the first release's, with as many more photons as give the same error."""
    archive = subprocess.run(
        ["git", "archive", FIRST_RELEASE, "src"], cwd=TEST_DATA.parents[1], check=True, capture_output=True
    )
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    for name, photons in (("cosi-balloon", 3e7), *([(BALLOON, 4e7)] if BALLOON.exists() else [])):
        instrument = read_instrument(str(name))
        more = variance_from_proxies(instrument)
        line = f"response --instrument {name} --source {SOURCE} --spectrum powerlaw:1.8,100,1500 -o r.fits"
        seconds, responses = [], []
        for factor, code in ((more, {}), (1, {"PYTHONPATH": str(folder / "src")})):
            # The small run compiles.
            for size in (photons / 100, factor * photons):
                cost = command(
                    f"{line} --photons {size}", folder, **code, COMPTONPOL_CACHE=tempfile.mkdtemp(dir=folder)
                )
            seconds.append(cost.seconds)
            responses.append(cp.read_response(folder / "r.fits"))
        events = len(responses[0].unpolarized)
        ours, theirs = (reference_error(instrument, response) for response in responses)
        work = (
            f"a response on `{instrument.name}`, with {100 * (more - 1):.0f} % more photons: "
            f"{more * photons / seconds[0]:,.0f} photons and {events / seconds[0]:,.0f} events a second, "
            f"and {ours * math.sqrt(more) / theirs:.2f} times the error"
        )
        yield row(work, seconds[0], "the first release", seconds[1], "3")


def reference_error(instrument, response):
    """The error that a response leaves in q and in u of a half-polarized source, averaged over its angle."""
    variances = []
    for angle in (0, 45, 90, 135):
        events = source_events(instrument, 10_000, SOURCE, "powerlaw:1.8,100,1500", 0.5, angle)
        result = cp.fit(events, response, method="mlm", selection=NO_CUTS, mend=False, trials=0)
        variances.append(sum(np.trace(result.covariance_parts[run]) for run in ("unpolarized", "polarized")))
    return math.sqrt(np.mean(variances) / 2)


def variance_from_proxies(instrument):
    """Events share photons. The factor on the variance of their count or of q, whichever is larger."""
    beam, rng = PointSource(SOURCE, named_spectrum("powerlaw:1.8,100,1500")), np.random.default_rng(0)
    share = inner_share(instrument, beam)
    inner = beam.photons(round(5 * MILLION * share), instrument, rng, (0.0, share))
    outer = beam.photons(round(5 * MILLION * (1 - share) / PROXY_WEIGHT), instrument, rng, (share, 1.0))
    true = follow(instrument, np.vstack([inner, outer]), rng, ends_at_vetoes=True, proxies=len(outer))
    measured = detect(compile_readout(instrument), true.hits, true.volume, rng, true.weight)
    events = reconstruct(instrument, measured, {"time": true.photon})
    q = modulation(events.energy, events.theta) * np.cos(2 * BASIS.azimuth(events.direction))
    return max(
        float(np.sum(np.bincount(events.time, values) ** 2) / np.sum(values**2))
        for values in (np.ones(len(events)), q)
    )


def commands(folder):
    def alone(work, line, target):
        (seconds,) = best_times(lambda: command(line, folder))
        return work, f"{seconds:.3g} s", "", "", "", target

    yield alone("`--help`", "--help", "0.3 s")
    data, burst, on, off = (
        REFERENCE_DATA / "geant4" / "events",
        "burst-faint",
        "500:540",
        "0:500 --off 540:1000",
    )
    if not data.is_dir():
        data, burst, on, off = TEST_DATA, "burst-bright", "500:510", "400:500"
    (folder / "data").symlink_to(data)
    runs = "--unpolarized data/unpolarized.tra.gz " + " ".join(
        f"--polarized data/polarized-{run}.tra.gz" for run in (1, 2)
    )
    command(f"response --source {SOURCE} {runs} -o response.fits", folder)
    line = f"fit data/{burst}.tra.gz --source {SOURCE} --response response.fits --on {on} --off {off}"
    yield alone(f"all methods on `{burst}`, stored response", line, "5 s")
    for work, own in (("that fit", line), ("`demo`", "demo")):
        fresh = {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=folder)}
        first, second = (
            command(own, folder, **fresh, COMPTONPOL_CACHE=tempfile.mkdtemp(dir=folder)) for _ in range(2)
        )
        yield f"first-run compilation for {work}", f"{first.seconds - second.seconds:.0f} s", "", "", "", ""


def models(folder):
    """A burst of 5,000 counts that swings: with models beside the plain fit, in Python and as a command."""
    beam = {"instrument": INSTRUMENT, "source": SOURCE, "spectrum": "powerlaw:1.8,100,1500"}
    swing = "rotation:fraction=0.7,angle_deg=60,rate_deg_per_s=40,time=22"
    scene = {"light_curve": "pulse:20,21,26", "sky": "balloon", "duration": 26}
    cp.simulate(**beam, photons=43_000, polarization=swing, **scene, output=folder / "swing.fits")
    observation = cp.Observation(folder / "swing.fits", on=(20, 26), off=(0, 20))
    response = cp.simulate_response(**beam, observation=observation)
    cp.write_response(response, folder / "swing-response.fits")
    line = f"fit swing.fits --source {SOURCE} --response swing-response.fits --on 20:26 --off 0:20"
    ways = {
        "in Python": lambda words, **options: partial(cp.analyse, observation, response, **options),
        "as a command": lambda words, **options: partial(command, f"{line} {words}", folder),
    }
    for way, job in ways.items():
        plain, rotation, posterior, step = best_times(
            job(""),
            job("--model rotation", models="rotation"),
            job("--model rotation --posterior", models="rotation", posterior=True),
            job("--model step", models="step"),
            rounds=3,
        )
        yield row(f"a rotation on 5,000 counts, {way}", rotation, "the plain fit", plain, "0.5")
        yield row(f"the same with its posterior, {way}", posterior, "the plain fit", plain, "0.2")
        yield row(f"a step, {way}", step, "the plain fit", plain, "")


PARTS = {part.__name__: part for part in (trials, fit, models, reading, transport, responses, commands)}

if __name__ == "__main__":
    print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        print_table(
            ["work", "time", "beside", "its time", "times as fast", "target"],
            (line for name in sys.argv[1:] or PARTS for line in PARTS[name](Path(scratch))),
        )

"""Remakes the four figures of Lowell et al. 2017 on `cosi-balloon`, and prints the numbers to compare.

Usage: python examples/paper_figures.py [FOLDER [INSTRUMENT]]. It takes a few minutes.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import comptonpol as cp
from comptonpol.io.instruments.loading import read_instrument
from comptonpol.physics.compton import modulation
from comptonpol.report.panels import BLUE, GREEN, GREY, ORANGE, VERMILION, draw_trials
from comptonpol.workflow.demo import ANGLE_DEG, COUNTS, CUTS, PURITY, Scene

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "paper-figures")
folder.mkdir(parents=True, exist_ok=True)
instrument = read_instrument(sys.argv[2] if len(sys.argv) > 2 else "cosi-balloon")
plt.rcParams["figure.constrained_layout.use"] = True


def modulation_curves():
    figure, axes = plt.subplots(figsize=(6, 4))
    theta = np.linspace(0, 180, 361)
    for energy, colour, style in zip(
        (100, 337.5, 1000, 5000), (BLUE, VERMILION, GREEN, ORANGE), ("-", "--", "-.", ":"), strict=True
    ):
        axes.plot(theta, modulation(energy, np.radians(theta)), style, color=colour, label=f"{energy:g} keV")
    axes.set(xlabel="Compton scatter angle (deg)", ylabel="Modulation", xlim=(0, 180), ylim=(0, 1))
    axes.legend()
    return figure


def densities(response):
    in_cell = cp.Selection(energy=(325, 350), scatter_angle_deg=(90, 95), arm_deg=CUTS.arm_deg)
    eta = in_cell.apply(response.scatters[0]).eta % (2 * np.pi)
    edges, fine = np.linspace(0, 360, 37), np.linspace(0, 360, 361)
    mu = modulation(337.5, np.radians(92.5))
    figure, row = plt.subplots(1, 2, figsize=(10, 4), sharey=True)
    for axes, fraction in zip(row, (0, 1), strict=True):
        weights = 1 - fraction * mu * np.cos(2 * eta)
        weights /= weights.sum() * np.radians(10)
        density, variance = (
            np.histogram(np.degrees(eta), edges, weights=w)[0] for w in (weights, weights**2)
        )
        axes.bar(
            edges[:-1] + 5, density, 10, yerr=np.sqrt(variance), color=GREY, alpha=0.7, label=instrument.name
        )
        axes.plot(
            fine, (1 - fraction * mu * np.cos(2 * np.radians(fine))) / (2 * np.pi), color=BLUE, label="ideal"
        )
        axes.set(
            xlabel="Azimuth from the electric vector (deg)",
            xlim=(0, 360),
            title=f"337.5 keV, 92.5 deg, fraction {fraction}",
        )
    row[0].set_ylabel("Probability density (1/rad)")
    row[0].legend()
    return figure


def recovery(scene):
    figure, (upper, lower) = plt.subplots(2, figsize=(6, 6), sharex=True)
    for true in np.linspace(0, 1, 11):
        observation = scene.observe(true, seed=0)
        result = cp.analyse(observation, scene.response, method="mlm", selection=CUTS, trials=200).results[
            "mlm"
        ]
        # Angles repeat every 180 deg; show the one nearest to the truth.
        turn = 180 * round((ANGLE_DEG - result.angle_deg) / 180)
        for axes, value, interval in (
            (upper, result.fraction, result.minos.fraction_interval),
            (lower, result.angle_deg + turn, np.add(result.minos.angle_interval_deg, turn)),
        ):
            axes.errorbar(true, value, np.abs(np.subtract(interval, value))[:, None], fmt="o", color="black")
    upper.plot([0, 1], [0, 1], color=BLUE)
    upper.set_ylabel("Measured fraction")
    lower.axhline(ANGLE_DEG, color=BLUE, ls="--")
    lower.set(xlabel="True fraction", ylabel="Measured angle (deg)", ylim=(ANGLE_DEG - 90, ANGLE_DEG + 90))
    return figure


def textbook_mdp(standard, bins):
    """The same counts and modulation in an even instrument, fitted with errors of sqrt(N) in each bin."""
    centres = (np.arange(bins) + 0.5) * 2 * np.pi / bins
    design = np.array([np.ones(bins), np.cos(2 * centres), np.sin(2 * centres)])
    counts = np.random.default_rng(0).poisson(standard.counts / bins, (10_000, bins))
    weighted = design / np.maximum(counts, 1)[:, None]
    net = counts - standard.background_counts / bins
    level, *amplitude = np.linalg.solve(weighted @ design.T, weighted @ net[..., None])[..., 0].T
    return np.quantile(np.hypot(*amplitude) / level, 0.99) / (standard.calibration * np.sinc(2 / bins))


def mdp_distributions(scene):
    background = scene.observe(0, seed=1).background
    counts = scene.fluence * scene.response.effective_area_cm2
    no_theta_cut = cp.Selection(arm_deg=CUTS.arm_deg, scatter_angle_deg=(0, 180))
    results = {
        label: cp.forecast(scene.response, counts, background, **options)
        for label, options in {
            "mlm": {"method": "mlm", "selection": CUTS},
            "standard": {"method": "standard"},
            "standard, no theta cut": {"method": "standard", "selection": no_theta_cut},
            "mlm, 36 x 36 x 36": {"method": "mlm", "selection": CUTS, "binning": "paper"},
        }.items()
    }
    print(f"{COUNTS} counts at purity {PURITY} within {CUTS}; the sky is scaled by {scene.sky_scale:.2f}.")
    for label, result in results.items():
        print(f"{label}\n{result}\n")
    for bins in (12, 36):
        print(f"standard, sqrt(N) errors in {bins} bins: MDP {textbook_mdp(results['standard'], bins):.3f}")
    figure, column = plt.subplots(2, figsize=(6, 6))
    for axes, method in zip(column, ("mlm", "standard"), strict=True):
        draw_trials(axes, results[method])
        axes.set(title=method, xlim=(0, 1))
    return figure


scene = Scene.of(instrument, seed=0, reference_counts=80_000)
figures = [modulation_curves(), densities(scene.response), recovery(scene), mdp_distributions(scene)]
for number, figure in enumerate(figures, 1):
    figure.savefig(folder / f"paper-{number}.png", dpi=100)

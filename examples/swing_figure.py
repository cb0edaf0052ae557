"""Draws docs/images/swing.png: the fit of a rotation to the burst of swing.ipynb."""

from pathlib import Path

import comptonpol as cp

beam = {"instrument": "germanium-array", "source": "local:30,0", "spectrum": "powerlaw:1.8,100,1500"}
swing = cp.models.Rotation(fraction=0.7, angle_deg=60, rate_deg_per_s=40, time=22)
events = cp.simulate(
    **beam, fluence=100, polarization=swing, light_curve="pulse:20,21,26", sky="balloon", duration=26
)
observation = cp.Observation(events, on=(20, 26), off=(0, 20))
response = cp.simulate_response(**beam, observation=observation)
analysis = cp.analyse(observation, response, method="weighted", models="rotation")
cp.plot(analysis.models["rotation"]).savefig(
    Path(__file__).parents[1] / "docs" / "images" / "swing.png", dpi=100
)

"""`weighted` follows a light curve only where the source has one."""

from dataclasses import replace

import numpy as np
from truth import Toy

import comptonpol as cp


def test_the_noise_of_a_large_background_is_no_light_curve():
    toy, rng, rounds = Toy(), np.random.default_rng(0), 12
    response, followed = toy.response(rng, unpolarized=10_000, polarized=3000), 0
    for _ in range(rounds):
        # The background looks just like the source.
        parts = [(toy.source(1200, rng), 1), (toy.source(60_000, rng), 2)]
        events = cp.Events.concatenate(replace(one, time=rng.uniform(0, end, len(one))) for one, end in parts)
        observation = cp.Observation(events, on=(0, 1), off=(1, 2), background_order=0)
        analysis = cp.analyse(observation, response, method="weighted", mend=False, trials=0)
        followed += analysis.results["weighted"].time_average == "brightness"
    # The penalty for each block lets chance pass about once in ten.
    assert followed <= rounds / 3

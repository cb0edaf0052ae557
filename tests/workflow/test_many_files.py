"""The work of reading files grows in proportion to their number."""

import cProfile
import pstats
from dataclasses import replace

import numpy as np
from truth import ideal

import comptonpol as cp
from comptonpol.data.steps import Steps


def test_ten_times_the_files_take_ten_times_the_calls(tmp_path):
    rng, paths = np.random.default_rng(0), [tmp_path / f"{number}.fits" for number in range(150)]
    for start, path in enumerate(paths):
        time = start + np.sort(rng.uniform(0, 0.9, 10))
        cp.write_events(
            replace(ideal(10, rng), time=time, good_time=Steps.over([(start, start + 0.9)])), path
        )

    def calls(count):
        with cProfile.Profile() as profile:
            assert len(cp.Observation(paths[:count]).events) == 10 * count
        return pstats.Stats(profile).total_calls

    # The first reading imports modules.
    _, few, many = map(calls, (2, 15, 150))
    assert many < 10.5 * few

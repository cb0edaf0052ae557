"""The cost of reading many files, and of the search for events that stand twice."""

import tempfile
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
from measuring import print_machine, print_table

import comptonpol as cp
from comptonpol.analysis.samples.fingerprint import fingerprints_of
from comptonpol.data.repeats import share_events, without_repeats
from comptonpol.data.steps import Steps

EVENTS_PER_FILE = 20


def random_events(count, rng):
    """A thousand a second."""
    direction = rng.normal(size=(count, 3)).astype(np.float32)
    return cp.Events(
        time=np.sort(rng.uniform(0, count / 1000, count)),
        energy=100 + rng.exponential(300, count).astype(np.float32),
        theta=np.arccos(rng.uniform(-0.99, 0.99, count)).astype(np.float32),
        direction=direction / np.linalg.norm(direction, axis=1, keepdims=True),
        distance=0.2 + rng.exponential(2, count).astype(np.float32),
    )


def seconds(work, *arguments, **options):
    start = time.process_time()
    work(*arguments, **options)
    return f"{time.process_time() - start:.1f} s"


def megabytes(work, *arguments):
    tracemalloc.start()
    work(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{peak / 1e6:.0f} MB"


def many_files(folder, rng):
    events, paths = random_events(2000 * EVENTS_PER_FILE, rng), []
    for first in range(0, len(events), EVENTS_PER_FILE):
        part = events[first : first + EVENTS_PER_FILE]
        paths.append(folder / f"{first}.fits")
        cp.write_events(
            replace(part, good_time=Steps.over([(part.time[0], part.time[-1] + 1e-6)])), paths[-1]
        )
    for count in (200, 2000):
        yield (
            f"{count:,}",
            seconds(cp.Observation, paths[:count]),
            seconds(cp.Observation, paths[:count], on=(0, 40)),
        )


def many_events(rng):
    events, reference = random_events(10_000_000, rng), random_events(1_600_000, rng)
    overlapping = events[np.r_[:7_500_000, 5_000_000:7_500_000]]
    for words, *job in (
        ("search, with no repeats", without_repeats, events),
        ("search, with a quarter repeated", without_repeats, overlapping),
        ("search, with no times", without_repeats, replace(events, time=None)),
        (
            "comparison with a reference of 1.6 million",
            lambda: share_events(events, reference, in_one_frame=False),
        ),
        ("fingerprints for `combine`", fingerprints_of, "events", [events]),
    ):
        yield words, seconds(*job), megabytes(*job)


if __name__ == "__main__":
    print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        print_table(["files", "all events", "by `on`"], many_files(Path(scratch), np.random.default_rng(0)))
    print_table(
        ["ten million events", "processor time", "further memory"], many_events(np.random.default_rng(1))
    )

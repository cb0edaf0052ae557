"""Clocks and scales for the benchmarks."""

import os
import platform
import re
import subprocess
import sys
import time
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

TEST_DATA = Path(__file__).parents[1] / "tests" / "data"


def best_times(*jobs, rounds=5):
    """The shortest time of each job, in seconds. They take turns, so that a busy spell hits all alike."""
    times = [[] for _ in jobs]
    for _ in range(rounds):
        for job, own in zip(jobs, times, strict=True):
            start = time.perf_counter()
            job()
            own.append(time.perf_counter() - start)
    return [min(own) for own in times]


@contextmanager
def threads(count):
    """Also a decorator."""
    before = os.environ.get("COMPTONPOL_THREADS", "")
    os.environ["COMPTONPOL_THREADS"] = str(count)
    try:
        yield
    finally:
        os.environ["COMPTONPOL_THREADS"] = before


class Cost(NamedTuple):
    seconds: float
    megabytes: float


# A child's peak starts at its parent's size, so a small process in between does the measuring.
_WEIGH = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def command(line, folder, **environment):
    """Runs `comptonpol LINE` in a process of its own."""
    words = [sys.executable, "-S", "-c", _WEIGH, sys.executable, "-m", "comptonpol", *line.split()]
    # As in any installation, the modules' bytecode is kept.
    environment["PYTHONDONTWRITEBYTECODE"] = ""
    start = time.perf_counter()
    done = subprocess.run(words, cwd=folder, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"comptonpol {line}\n{done.stderr}")
    return Cost(time.perf_counter() - start, int(done.stdout) / 1e6)


def repeated_tra(path, events):
    """A .tra.gz of at least so many events: copies of a Geant4 run of 150 s, one after the other in time."""
    from isal import igzip

    import comptonpol as cp

    original = TEST_DATA / "unpolarized.tra.gz"
    # Every second part is the whole seconds of an event's time.
    parts = re.split(rb"(?<=\nTI )(\d+)", igzip.decompress(original.read_bytes()))
    seconds = list(map(int, parts[1::2]))
    with igzip.open(path, "wb") as file:
        for copy in range(-(-events // len(cp.read_events(original)))):
            parts[1::2] = [b"%d" % (150 * copy + second) for second in seconds]
            file.write(b"".join(parts))
    return path


def print_table(headings, rows):
    print(f"| {' | '.join(headings)} |\n{'|---' * len(headings)}|", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
    print()


def print_machine():
    described = Path("/proc/cpuinfo").read_text() if sys.platform == "linux" else ""
    processor = next(iter(re.findall(r"model name\s*: (.*)", described)), platform.machine())
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "iminuit"))
    print(f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {libraries}\n")

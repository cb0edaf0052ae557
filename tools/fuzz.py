"""Feeds the readers mutated files for a bounded time, with bounds checks in the compiled code.

Usage: python tools/fuzz.py [SECONDS [SEED]]. Anything but a result or an InputError is a fault, and its input
is printed. Keep each as a test.
"""

# ruff: noqa: E402
import faulthandler
import logging
import os
import random
import sys
import tempfile
import time
import traceback
import warnings
from functools import partial
from pathlib import Path

scratch = tempfile.TemporaryDirectory()
os.environ.update(NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=scratch.name)

import h5py
import numpy as np
from astropy.table import Table

import comptonpol as cp
from comptonpol.io import streams
from comptonpol.io.beams import load_light_curve, load_spectrum
from comptonpol.io.good_times import read_good_times
from comptonpol.io.instruments.loading import (
    BUILT_IN,
    read_instrument,
)
from comptonpol.io.orientation import read_orientation
from comptonpol.io.skies import load_sky
from comptonpol.io.tables.reading import read_columns
from comptonpol.workflow.objects import as_spectrum

RECORD = (
    b"SE\nET CO\nTI 1.5\nGX 90 0\nGZ 0 0\nRX 1 0 0\nRZ 0 0 1\nSQ 2\nCE 300 1 100 1\nCD 1 2 3 0 0 0 1 5 -1"
    + b" 0" * 9
)
MODELS = Path(__file__).parents[1] / "examples" / "camera.geo.setup", BUILT_IN["scatterer-absorber"]
TABLE = Table({"time": [1, 2], "energy": [300.0, 400], "theta": [80.0, 70], "eta": [10.0, 20]})
NTUPLE = b"#class tools::wcsv::ntuple\n#separator 44\n#vector_separator 59\n#column int evt\n" + b"".join(
    b"#column vector<double> %s\n" % name for name in (b"dE", b"x", b"y", b"z")
)


def written(write):
    path = Path(scratch.name) / "sample.npz"
    path.unlink(missing_ok=True)
    write(path)
    return path.read_bytes()


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file.update(TABLE.columns)


def write_root(path):
    import uproot

    with uproot.recreate(path) as file:
        file.mktree("events", {name: np.array(TABLE[name]) for name in TABLE.colnames})


WRITERS = (
    *(partial(TABLE.write, format=form) for form in ("ascii.ecsv", "fits", "parquet")),
    lambda path: np.savez(path, **TABLE.columns),
    write_hdf5,
    write_root,
)
SAMPLES = [
    *((cp.read_events, written(write)) for write in WRITERS),
    (cp.read_events, NTUPLE + b"0,0.1;0.2,0;20,0;0,10;0\n1,,,,\n2,0.08;0.22,5;5,5;25,10;-5\n"),
    (cp.read_events, b"Type tra\nSE\nET MT\nSIET CO\nID 1\nSFSIET PH\nSF" + RECORD + b"\nEN\n"),
    (cp.read_events, b"Type evta\nSE\nHT 1;0;0;0;50;1;1;1;1;XO\nSE\nHT 1;0;0;0;50\nHT 2;1;0;-5;250\nEN\n"),
    (
        cp.read_events,
        b"event,x,y,z,energy\n"
        + b"".join(b"%d,%d,0,%d,%d\n" % (n, n % 3, z, 300 - 40 * z) for z in (5, 0) for n in range(60)),
    ),
    (
        lambda path: read_columns(path, ["t90"], ["flux"]),
        b"Bursts\n|name|t90 [s]|flux|\n+---+\n|a b|1.5|null|\n",
    ),
    (
        lambda path: read_columns(path, ["t90"]),
        b"<HEADER>\nfield[t90] = float8_s\nline[1] = name t90\n<DATA>\na|1.5|\nb||\n<END>\n",
    ),
    (lambda path: as_spectrum(str(path)), b"# a\nIP LINLOG\nDP 5 1\nDP 300 0.2 # b\nDP 2e4 0.1\nEN\n"),
    (lambda path: as_spectrum(str(path)), b"IP NONE\nDP 0 1\nDP 300 0.2\nDP 900 0\nEN\n"),
    (lambda path: as_spectrum(str(path)), b"e_lo,e_hi,E^2 dN/dE\nMeV,MeV,erg/cm2/s\n0.1,0.2,3\n0.2,0.5,1\n"),
    (lambda path: load_light_curve(str(path)), b"tstart [ms];tstop [ms];counts;error\n0;1;5;2\n1;3,5;9;3\n"),
    (lambda path: load_light_curve(str(path)), b"0 1 0.5\n1 5 1\n3 2 1\n"),
    (
        cp.read_events,
        b"Type tra\n" + (RECORD + b"\nCH 0 1 2 3 100 0\nCH 1 1 5 -1 300 0\n") * 2 + b"EN\nTE 3\n",
    ),
    (
        cp.read_events,
        b"Type SIM\nSE\nTI 1\nHTsim 3;5;5;2;100;0;2\nGR 1;1;1;9\nHT 3;3;6;0;300;0\nHT 3;4;4;0;90;0\nEN\n",
    ),
    (
        cp.read_events,
        b'time,x1 [cm],y1,z1,e1,x2,y2,z2,e2,note\n0.5,1,2,3,100.5,1,5,-1,300,"a,b"\n1,0,0,0,50,3,4,0,250,\n',
    ),
    (cp.read_events, b"event;x;y;z;energy\n7;1;2;3;100,5\n7;1;5;-1;300\n7;2;2;2;40\n8;0;0;0;99\n"),
    (cp.read_events, b"# energy theta eta\n300 80 1e2\n200 91.5 -30\n"),
    (cp.read_events, b"time,azimuth [deg]\n0.5,12\n1,300.5\n2,-40\n"),
    (cp.describe, b"azimuth,counts,error,background\n30,50,7,1\n90,61,8,1\n150,40,6.5,2\n"),
    (
        read_orientation,
        b"Type OrientationsGalactic\nOG 0 0 359 90 0 1 2 3\nOG 1 0 1 90 0\nOL 2 0 0 0 90 1 0 0\nEN\n",
    ),
    (read_orientation, b"OG 0 0 359 90 0 530 2 3 0.9\nOG 1 0 1 90 0 531 2 4 1\nOG 2 0 2 90 0 532 2 5 0\n"),
    (read_good_times, b"start,stop,live\n0,10,1\n30,40,0.5\n"),
    (lambda path: load_spectrum(str(path)), b"keV,flux\n100,1\n300,0.2\n1000,0\n"),
    (lambda path: load_light_curve(str(path)), b"0 0\n1 5\n3 1\n"),
    (lambda path: load_sky(str(path)), b"0 90 100 1\n0 90 200 1\n90 180 100 2\n90 180 900 1\n"),
    (
        lambda path: load_sky(str(path)),
        b"IP LIN\nPA 0 180 360\nTA 0 90\nEA 100 200\nAP 0 0 0 1\nAP 1 1 1 2.5\nAP 2 0 1 1e-3\nEN\n",
    ),
    *((lambda path: read_instrument(str(path)), model.read_bytes()) for model in MODELS),
]
WORDS = b'SE|EN|IN |NF |ET |HT|sim|CH |\n|\r| |\t|;|,|"|#|.|-|e|[|0|{|}|%|$|Done|If |Include '.split(b"|")
WORDS += [b"nan", b"inf", b"1e999", b"1e308", b"1e-320", b"\0", b"\xff\xfe", b"\x1f\x8b"]


def mutated(content, rng):
    # The HDF5 library can loop for ever on a changed byte, so its files are only cut short.
    if content.startswith(b"\x89HDF"):
        return content[: rng.randint(0, len(content))]
    # In a binary file, bytes that are put in or taken out spoil it before anything of ours reads it.
    if (b"\0" in content or content.startswith(b"SIMPLE")) and rng.random() < 0.8:
        changed = bytearray(content)
        for place in rng.sample([place for place, byte in enumerate(content) if byte not in b"\0 "], 3):
            changed[place] = rng.choice([0, 1, 255, *b"019 ", rng.randrange(256)])
        return bytes(changed)
    for _ in range(rng.randint(1, 5)):
        start, other = rng.randint(0, len(content)), rng.randint(0, len(content))
        insert = rng.choice(
            [b"", rng.choice(WORDS), rng.choice(WORDS) * 30, rng.randbytes(1), content[other : other + 30]]
        )
        content = content[:start] + insert + content[start + rng.choice([0, 0, 1, 1, 3, 10, 10_000]) :]
    return content


if __name__ == "__main__":
    seconds, seed = (int(word) for word in [*sys.argv[1:], *["60", "0"][len(sys.argv) - 1 :]])
    path, rng, faults, tried = Path(scratch.name) / "input", random.Random(seed), {}, 0
    logging.disable()
    for read, content in SAMPLES:
        path.write_bytes(content)
        read(path)
    warnings.simplefilter("error")
    # A library may remark on a damaged file.
    warnings.filterwarnings("ignore", module="astropy|h5py|pyarrow|uproot")
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        read, sample = rng.choice(SAMPLES)
        path.write_bytes(content := mutated(sample, rng))
        streams.CHUNK_BYTES, tried = rng.choice([16, 1 << 16]), tried + 1
        faulthandler.dump_traceback_later(30, exit=True)
        try:
            read(path)
        except cp.InputError:
            pass
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            faults.setdefault(
                f"{type(error).__name__} at {Path(place.filename).name}:{place.lineno}", (error, content)
            )
    faulthandler.cancel_dump_traceback_later()
    print(
        f"{tried:,} inputs, {len(faults)} kinds of fault",
        *(f"{kind}, {error!r:.200}: {content!r}" for kind, (error, content) in faults.items()),
        sep="\n",
    )
    scratch.cleanup()
    sys.exit(bool(faults))

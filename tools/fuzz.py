"""Feeds the text parsers mutated files for a bounded time, with bounds checks in the compiled code.

Usage: python tools/fuzz.py [SECONDS [SEED]]. Anything but a result or an InputError is a fault, and its input
is printed. Keep each as a test.
"""

# ruff: noqa: E402
import faulthandler
import os
import random
import sys
import tempfile
import time
import warnings
from pathlib import Path

scratch = tempfile.TemporaryDirectory()
os.environ.update(NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=scratch.name)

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

RECORD = (
    b"SE\nET CO\nTI 1.5\nGX 90 0\nGZ 0 0\nRX 1 0 0\nRZ 0 0 1\nSQ 2\nCE 300 1 100 1\nCD 1 2 3 0 0 0 1 5 -1"
    + b" 0" * 9
)
MODELS = Path(__file__).parents[1] / "examples" / "camera.geo.setup", BUILT_IN["scatterer-absorber"]
SAMPLES = [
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
    for read, content in SAMPLES:
        path.write_bytes(content)
        read(path)
    warnings.simplefilter("error")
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
            faults.setdefault(repr(error)[:70], content)
    faulthandler.cancel_dump_traceback_later()
    print(
        f"{tried:,} inputs, {len(faults)} kinds of fault",
        *(f"{kind}: {content!r}" for kind, content in faults.items()),
        sep="\n",
    )
    scratch.cleanup()
    sys.exit(bool(faults))

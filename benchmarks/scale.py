"""Time and peak memory of whole commands, at one and at ten million events.

Usage: python benchmarks/scale.py. It needs 4 GB in the temporary folder.
"""

import tempfile
from pathlib import Path

from measuring import command, print_table, repeated_tra

SIZES = 10**6, 10**7
BEAM = "--instrument germanium-array --spectrum powerlaw:1.5,100,1500"
LOCAL = "--source local:43.5,294"
# The same direction, for an instrument whose axes stay along the Galactic ones.
ON_SKY = "--source galactic:294,46.5 --orientation fixed.ori"
FIXED = "Type OrientationsGalactic\nOG 0 0 0 90 0\nOG 20000 0 0 90 0\n"
FIT = f"{LOCAL} --response response.fits"
EVENTS_PER_SECOND = 1000


def costs(events, photons_per_event, folder):
    """By the words for each job."""
    repeated_tra(folder / "events.tra.gz", events)
    length = f"--photons {1.01 * events * photons_per_event:.0f} --duration {events / EVENTS_PER_SECOND}"
    jobs = {
        "`simulate` to FITS": f"simulate {BEAM} {LOCAL} {length} --polarization 0.5:150 -o events.fits",
        "`fit` of that file, all methods": f"fit events.fits {FIT}",
        "the same with attitudes": f"fit events.fits {ON_SKY} --response response.fits",
        "the same with a response on the sky": f"fit events.fits {ON_SKY} --response sky.fits",
        "`fit` of 2,000 of its events, by `--on`": f"fit events.fits {FIT} --on 100:102",
        "`info` on `.tra.gz`": "info events.tra.gz",
        "`fit` of `.tra.gz`, all methods": f"fit events.tra.gz {FIT}",
        "`fit` of a thousandth of `.tra.gz`, by `--on`": f"fit events.tra.gz {FIT} --on 0:{events / 1e5}",
        "`convert` from `.tra.gz` to FITS": "convert events.tra.gz converted.fits",
    }
    measured = {work: command(line, folder, COMPTONPOL_CACHE=str(folder)) for work, line in jobs.items()}
    for name in ("events.fits", "events.tra.gz", "converted.fits"):
        (folder / name).unlink()
    return measured


if __name__ == "__main__":
    import comptonpol as cp

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "fixed.ori").write_text(FIXED)
        for response in (f"{LOCAL} -o response.fits", f"{ON_SKY} -o sky.fits"):
            command(f"response {BEAM} --photons 3e6 {response}", folder, COMPTONPOL_CACHE=scratch)
        photons_per_event = 3e6 / len(cp.read_response(folder / "response.fits").unpolarized)
        # The first round compiles.
        _, small, large = (costs(size, photons_per_event, folder) for size in (SIZES[0] // 5, *SIZES))
    print_table(
        ["work", "1 million events", "peak", "10 million", "peak", "ratio of times"],
        (
            [
                work,
                *(text for cost in pair for text in (f"{cost.seconds:.1f} s", f"{cost.megabytes:,.0f} MB")),
                f"{pair[1].seconds / pair[0].seconds:.1f}",
            ]
            for work in small
            for pair in [(small[work], large[work])]
        ),
    )

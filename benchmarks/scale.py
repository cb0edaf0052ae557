"""Time and peak memory of whole commands, at one and at ten million events.

Usage: python benchmarks/scale.py. It needs 5 GB in the temporary folder.
"""

import tempfile
from pathlib import Path

from measuring import command, print_table, repeated_tra

SIZES = 10**6, 10**7
BEAM = "--instrument germanium-array --spectrum powerlaw:1.5,100,1500"
LOCAL = "--source local:43.5,294"
# The same direction, for an instrument whose axes stay along the Galactic ones.
ON_SKY = "--source galactic:294,46.5 --orientation fixed.ori"
FIXED = "Type OrientationsGalactic\nOG 0 0 0 90 0\nOG 30000 0 0 90 0\n"
FIT = f"{LOCAL} --response response.fits"
# With a source that shines in the middle half of the time, and gives a quarter of the events.
EVENTS_PER_SECOND, PHOTONS_PER_SECOND = 355, 1250


def jobs(events):
    """The commands for so many events, by the words for each."""
    seconds = round(events / EVENTS_PER_SECOND)
    start, stop = seconds // 4, 3 * seconds // 4
    source = f"{BEAM} {LOCAL} --photons {PHOTONS_PER_SECOND * seconds} --light-curve flat:{start},{stop}"
    sky, on = f"--sky balloon --duration {seconds}", f"--on {start}:{stop}"
    off = f"{on} --off 0:{start} --off {stop}:{seconds}"
    return {
        "`simulate` to FITS": f"simulate {source} --polarization 0.5:150 {sky} -o events.fits",
        "`fit` with off intervals": f"fit events.fits {FIT} {off}",
        "the same with a fitted scale and bins": f"fit events.fits {FIT} {off} --background-scale fit "
        "--time-bins 4 --energy-bins 100,300,1500 --grid",
        "the same with a response on the sky": f"fit events.fits {ON_SKY} --response sky.fits {off}",
        "the same with simulated references": f"fit events.fits {LOCAL} {BEAM} {off}",
        "`fit` with self-background": f"fit events.fits {FIT} --self-background",
        "`fit` of 10 s of that file": f"fit events.fits {FIT} --on {start}:{start + 10} --off 0:50",
        "`info` on `.tra.gz`": "info events.tra.gz",
        "`fit` of `.tra.gz`, with no background": f"fit events.tra.gz {FIT}",
        "`convert` from `.tra.gz` to FITS": "convert events.tra.gz converted.fits",
    }


def costs(events, folder):
    repeated_tra(folder / "events.tra.gz", events)
    measured = {}
    for work, line in jobs(events).items():
        measured[work] = command(line, folder, COMPTONPOL_CACHE=str(folder))
    for name in ("events.fits", "events.tra.gz", "converted.fits"):
        (folder / name).unlink()
    return measured


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "fixed.ori").write_text(FIXED)
        for response in (f"{LOCAL} -o response.fits", f"{ON_SKY} -o sky.fits"):
            command(f"response {BEAM} --photons 3e6 {response}", folder, COMPTONPOL_CACHE=scratch)
        # The first round compiles.
        _, small, large = (costs(size, folder) for size in (SIZES[0] // 10, *SIZES))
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

"""How long a scan takes, and how well a catalogue's MDPs are interpolated.

Usage: python benchmarks/scans.py [PART...], of speed and accuracy. The bursts are drawn here, to resemble
those of Fermi GBM.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from astropy.table import Table
from measuring import command, print_machine, print_table

import comptonpol as cp

INSTRUMENT, SPECTRUM, SOURCE = "cosi-balloon", "band:-1,-2.3,300,50,2000", "local:30,0"
FLUENCES, ZENITHS = np.geomspace(3, 300, 10).round(1), range(0, 61, 10)


def bursts(count, usual_erg):
    rng = np.random.default_rng(0)
    return Table(
        {
            "t90": 10 ** rng.normal(1.2, 0.6, count),
            "fluence": usual_erg * 10 ** rng.normal(0, 0.75, count),
            "flnc_band_alpha": rng.normal(-0.9, 0.35, count).clip(-1.8, 0.5),
            "flnc_band_beta": -2 - rng.exponential(0.6, count),
            "flnc_band_epeak": 10 ** rng.normal(2.3, 0.4, count),
        }
    )


def speed(folder):
    """Each command starts with no simulation in its cache. The peer is one `mdp` for each point."""

    def seconds(line):
        line = f"{line} --instrument {INSTRUMENT} --sky balloon"
        return command(line, folder, COMPTONPOL_CACHE=tempfile.mkdtemp(dir=folder)).seconds

    beam = f"--spectrum {SPECTRUM} --duration 10"
    # The first compiles.
    _, single = (seconds(f"mdp {beam} --source {SOURCE} --fluence 30 --trials 0") for _ in range(2))
    over = f"--over fluence={','.join(map(str, FLUENCES))} --over zenith={','.join(map(str, ZENITHS))}"
    bursts(2000, 3e-6).write(folder / "bursts.csv")
    rows = [
        [work, f"{(own := seconds(line)):.0f} s", f"{own / single:.1f}", target]
        for work, line, target in (
            ("10 fluences by 7 zenith angles", f"scan {beam} {over} --out grid", "120 s"),
            ("2,000 bursts", "scan --catalogue bursts.csv --years 5 --out bursts", "300 s"),
        )
    ]
    print_table(["work", "time", f"times one `mdp`, of {single:.1f} s", "target"], rows)


def accuracy(_):
    """Each burst beside a scan of its own spectrum, with its own simulation."""
    table, options, ratios = bursts(24, 6e-5), {"sky": "balloon", "instrument": "germanium-array"}, []
    found = cp.scan(source=SOURCE, catalogue=table, years=1, **options).to_dict()["bursts"]
    for (t90, erg, alpha, beta, peak), burst in zip(table.iterrows(), found, strict=True):
        spectrum = cp.Spectrum.band(alpha, beta, peak, 50, 10_000)
        own = {"energy_fluence": 0.9 * erg, "band": (10, 1000), "duration": t90}
        (row,) = cp.scan(source=SOURCE, spectrum=spectrum, **own, **options).rows
        if all(value is not None and value < 1 for value in row["mdp99"].values()):
            mdps = (burst["mdp99"][method] / value for method, value in row["mdp99"].items())
            ratios.append([burst["source_counts"] / row["source_counts"], *mdps])
    columns = zip(("counts", *row["mdp99"]), 100 * (np.transpose(ratios) - 1), strict=True)
    print_table(
        [f"of {len(ratios)} bursts", "mean difference (%)", "scatter", "largest"],
        (
            [name, f"{each.mean():+.1f}", f"{each.std():.1f}", f"{np.abs(each).max():.1f}"]
            for name, each in columns
        ),
    )


if __name__ == "__main__":
    print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or ("speed", "accuracy"):
            {"speed": speed, "accuracy": accuracy}[name](Path(scratch))

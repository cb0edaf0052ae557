"""Two bursts that AstroSat's CZTI measured, with one normalisation and with two.

Usage: python benchmarks/measured_bursts.py FOLDER, which holds polpy's files as GRB190530A.pevt and so on.
"""

import sys
from pathlib import Path

from measuring import print_table

import comptonpol as cp

# The trigger, the burst's end, the nearer and the further end of the off intervals, and the spectrum.
BURSTS = {
    "190530A": (296907549.24, 26.9, 150, 350, "band:-0.967,-3.57,900,90,1050"),
    "180427A": (262521423.0, 22, 50, 150, "band:-0.29,-2.8,147,90,1050"),
}


def analyse(folder, name, **options):
    trigger, end, near, far, spectrum = BURSTS[name]
    off = [(trigger - far, trigger - near), (trigger + near, trigger + far)]
    observation = cp.Observation(folder / f"GRB{name}.pevt", on=(trigger, trigger + end), off=off)
    return cp.analyse(observation, cp.read_response(folder / f"GRB{name}.prsp", spectrum=spectrum), **options)


def row(folder, name, mend):
    result = analyse(folder, name, mend=mend).results["standard"]
    fraction, minos = (
        f"{low:.2f} to {high:.2f}" for low, high in (result.fraction_interval, result.minos.fraction_interval)
    )
    numbers = (f"{value:.2f}" for value in (result.systematic_error, result.upper_limit, result.mdp99))
    return (
        name,
        "odd and even" if mend else "one",
        f"{result.fraction:.2f}",
        minos,
        fraction,
        *numbers,
        str(result.goodness_of_fit),
        result.verdict,
    )


if __name__ == "__main__":
    print_table(
        [
            "burst",
            "normalisations",
            "fraction",
            "MINOS",
            "interval",
            "systematic",
            "limit",
            "MDP",
            "deviance / dof",
            "verdict",
        ],
        (row(Path(sys.argv[1]), name, mend) for name in BURSTS for mend in (False, True)),
    )

"""How much of the Klein-Nishina modulation do an instrument's best measured events show?

Usage: python benchmarks/beam_share.py
"""

import numpy as np
from measuring import print_table

import comptonpol as cp
from comptonpol.analysis.checks.beam import modulation_shares

INSTRUMENTS = ("germanium-array", "cosi-balloon", "scatterer-absorber")
BEAMS = (("local:60,20", "mono:150"), ("local:30,0", "powerlaw:1.8,100,1500"), ("local:0,0", "mono:2000"))


def cell(instrument, source, spectrum):
    shares, errors = modulation_shares(cp.simulate_response(instrument, source, spectrum, counts=10_000))
    return f"{shares.mean():.2f} +- {np.linalg.norm(errors) / len(errors):.2f}"


if __name__ == "__main__":
    print_table(
        ["instrument", *(f"`{spectrum}` from `{source}`" for source, spectrum in BEAMS)],
        ((f"`{name}`", *(cell(name, *beam) for beam in BEAMS)) for name in INSTRUMENTS),
    )

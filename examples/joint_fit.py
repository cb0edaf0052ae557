"""One polarization for two observations, here the halves of one burst. Run it from the root of a clone.

They have the same response and the same background, whose errors do not average down.
"""

import comptonpol as cp

runs = [f"tests/data/polarized-{run}.tra.gz" for run in (1, 2)]
response = cp.make_response("tests/data/unpolarized.tra.gz", "local:43.5,294", polarized=runs)
halves = [
    cp.analyse(cp.Observation("tests/data/burst-bright.tra.gz", on=on, off=(400, 500)), response, trials=0)
    for on in ((500, 505), (505, 510))
]
# Observations with different pointings need the source on the sky, so that their angles can be compared.
joint = cp.combine(halves)
print(joint.results["weighted"].headline())
print(f"If the polarization is constant, p = {joint.constancy['weighted'].p_value:.2g}.")

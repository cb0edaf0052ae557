"""Draws docs/images/conventions.png from the conventions as the code has them."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from comptonpol import Source
from comptonpol.frames.conventions import CONVENTIONS, convention_basis
from comptonpol.report.panels import BLUE, GREY, VERMILION

source = Source.local(43.5, 294)
# The page as someone at the instrument sees it: the beam comes out of it, and +z projects upwards.
page = convention_basis(source, "relative-z")
right, up = -page.zero, -page.ninety
electric = convention_basis(source, "stereographic").vector(np.radians(121))


def arrow(axes, vector, label, colour, style="->"):
    tip = np.array([vector @ right, vector @ up])
    tail = -tip if style == "<->" else (0, 0)
    axes.annotate("", tip, tail, arrowprops={"arrowstyle": style, "color": colour, "lw": 1.5})
    axes.text(*tip + 0.17 * tip / np.hypot(*tip), label, color=colour, ha="center", va="center")


figure, row = plt.subplots(1, len(CONVENTIONS), figsize=(12, 3.5), layout="constrained")
for axes, name in zip(row, CONVENTIONS, strict=True):
    basis = convention_basis(source, name)
    angle = basis.azimuth(electric) % np.pi
    for axis, label in zip(np.eye(3), "xyz", strict=True):
        arrow(axes, 0.65 * axis, label, GREY)
    arrow(axes, basis.zero, "0°", BLUE)
    arrow(axes, electric, "E", VERMILION, "<->")
    arc = 0.25 * basis.vector(np.linspace(0, angle, 50))
    axes.plot(arc @ right, arc @ up, color=BLUE)
    axes.set(xlim=(-1.3, 1.3), ylim=(-1.3, 1.3), aspect="equal", title=f"{name}: {np.degrees(angle):.0f}°")
    axes.set_axis_off()
figure.suptitle(f"One electric vector in each convention, looking towards a source at {source}")
figure.savefig(Path(__file__).parents[1] / "docs" / "images" / "conventions.png", dpi=100)

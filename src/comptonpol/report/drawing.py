"""An instrument, as X-ray views along its three axes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from comptonpol.display.text import visible
from comptonpol.report.legends import add_legend
from comptonpol.report.panels import BLUE, GREY, ORANGE
from comptonpol.simulation.geometry.survey import ROLES, column_densities
from comptonpol.simulation.instrument import Instrument

_COLOURS = dict(zip(ROLES, (GREY, ORANGE, BLUE), strict=True))
_OPACITY = dict(zip(ROLES, (0.8, 0.5, 0.95), strict=True))
_PIXELS = 700


def draw_instrument(figure: Figure, instrument: Instrument) -> None:
    figure.set_size_inches(13, 4.9)
    for axes, along in zip(figure.subplots(1, 3), (2, 1, 0), strict=True):
        _draw_mass(axes, instrument, along)
    figure.legend(handles=_keys(instrument), loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(f"{visible(instrument.name)}: mass along the line of sight", parse_math=False)


def draw_view(axes: Axes, instrument: Instrument, along: int) -> None:
    _draw_mass(axes, instrument, along)
    add_legend(axes, _keys(instrument))


def _draw_mass(axes: Axes, instrument: Instrument, along: int) -> None:
    density, cube = column_densities(instrument, along, _PIXELS)
    image = np.ones((_PIXELS, _PIXELS, 3))
    for role, layer in zip(ROLES, np.moveaxis(density, -1, 0), strict=True):
        opacity = _OPACITY[role] * (layer[..., None] / max(layer.max(), 1e-30)) ** 0.4
        image += opacity * (np.array(to_rgb(_COLOURS[role])) - image)
    across, up = (axis for axis in range(3) if axis != along)
    axes.imshow(image, origin="lower", extent=(cube[across], cube[3 + across], cube[up], cube[3 + up]))
    axes.set(xlabel=f"{'xyz'[across]} (cm)", ylabel=f"{'xyz'[up]} (cm)")


def _keys(instrument: Instrument) -> list[Patch]:
    present = [role for role in reversed(ROLES) if any(volume.role == role for volume in instrument.volumes)]
    return [Patch(color=_COLOURS[role], label=role) for role in present]

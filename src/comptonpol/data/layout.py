"""Where an instrument's detectors and their channels lie."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import compiled

# A measured site may lie this far outside its detector's channels, cm.
_MARGIN = 0.4
# Longer than any instrument, cm.
_ROW_LENGTH = 1e6


class Places(NamedTuple):
    """Where sites lie in the detectors."""

    detector: Array
    """Each site's detector. For a site that lies in none, it is the number of detectors."""
    across: Array
    """The position along the detector's own axes, from -1 to 1; shape (3, n)."""
    channel: Array
    """The position in channels, which is whole at a channel's centre; shape (2, n)."""


@dataclass(frozen=True, eq=False)
class Layout:
    """A box of channels for each detector. They divide its own x and y."""

    names: tuple[str, ...]
    centres: Array
    rotations: Array
    half_sizes: Array
    channels: Array
    has_strips: Array
    is_guessed: bool = False
    """Whether it was guessed from sites. Its names are then descriptions, and channel numbers may be off."""

    def __len__(self) -> int:
        return len(self.names)

    def places(self, position: Array) -> Places:
        reach = float(np.linalg.norm(self.half_sizes + _MARGIN, axis=1).max())
        keys = np.floor(self.centres[:, 0] / reach) * _ROW_LENGTH + self.centres[:, 1]
        order = np.argsort(keys)
        centres, rotations, half_sizes = (
            np.ascontiguousarray(part[order], float)
            for part in (self.centres, self.rotations, self.half_sizes)
        )
        found, across = _locate(
            np.ascontiguousarray(position, np.float32), keys[order], centres, rotations, half_sizes, reach
        )
        detector = np.r_[order, len(self)][found]
        channels = np.vstack([self.channels, [1, 1]]).T.astype(np.float32).take(detector, axis=1)
        return Places(detector, across, (across[:2] + 1) / 2 * channels - 0.5)

    def name_of(self, detector: int) -> str:
        return self.names[detector] if detector < len(self) else "the space outside the references' detectors"


@compiled()
def _locate(
    position: Array, keys: Array, centres: Array, rotations: Array, half_sizes: Array, reach: float
) -> tuple[Array, Array]:
    """Each site's box and place in it. The boxes are in rows along y, `reach` wide, by rising `keys`."""
    found, across = np.full(len(position), len(centres), np.int32), np.zeros((3, len(position)), np.float32)
    for site in range(len(position)):
        nearest = _MARGIN
        for row in (0, -1, 1):
            if nearest <= 0:
                break
            key = (np.floor(position[site, 0] / reach) + row) * _ROW_LENGTH + position[site, 1]
            box = np.searchsorted(keys, key - reach)
            while box < len(keys) and keys[box] < key + reach and nearest > 0:
                x = y = z = 0.0
                for axis in range(3):
                    offset = position[site, axis] - centres[box, axis]
                    x += offset * rotations[box, axis, 0]
                    y += offset * rotations[box, axis, 1]
                    z += offset * rotations[box, axis, 2]
                outside = max(
                    abs(x) - half_sizes[box, 0], abs(y) - half_sizes[box, 1], abs(z) - half_sizes[box, 2]
                )
                if outside < nearest:
                    nearest, found[site] = outside, box
                    across[0, site], across[1, site] = x / half_sizes[box, 0], y / half_sizes[box, 1]
                    across[2, site] = z / half_sizes[box, 2]
                box += 1
    return found, across

"""Files of a made-up polarimeter that gives azimuths in bins, in polpy's formats."""

from dataclasses import dataclass

import numpy as np
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table

SPECTRUM = "powerlaw:2,100,500"
EDGES = np.arange(100, 501, 50.0)
ANGLES_DEG = np.arange(0, 180, 15.0)
X_AXIS = SkyCoord(40, 20, unit="deg")
Z_AXIS = X_AXIS.directional_offset_by(25 * units.deg, 90 * units.deg)
X, Z = (axis.cartesian.xyz.value for axis in (X_AXIS, Z_AXIS))
TO_SKY = np.array([X, np.cross(Z, X), Z]).T


@dataclass(frozen=True)
class Flat:
    """A plane of pixels. Photons scatter least along the electric vector, as that plane sees it."""

    bins: int = 12
    zenith_deg: float = 30
    azimuth_deg: float = 70
    follows_the_format: bool = True
    """Otherwise its PA_IN is the azimuth of the electric vector in the plane, as CZTI's is."""

    @property
    def source(self):
        theta, phi = np.radians([self.zenith_deg, self.azimuth_deg])
        x, y, z = TO_SKY @ (np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta))
        return SkyCoord(np.arctan2(y, x), np.arcsin(z), unit="rad")

    @property
    def centres(self):
        return (np.arange(self.bins) + 0.5) * 2 * np.pi / self.bins

    def electric(self, sky_angle_deg):
        """In the instrument frame, from an IAU angle."""
        away = self.source.directional_offset_by(sky_angle_deg * units.deg, 90 * units.deg)
        return TO_SKY.T @ away.cartesian.xyz.value

    def areas(self, electric):
        """Shape (azimuth, energy)."""
        along = electric[0] * np.cos(self.centres) + electric[1] * np.sin(self.centres)
        return (1 + 0.3 * np.cos(self.centres))[:, None] * (
            1 - np.outer(along**2, np.linspace(0.9, 0.3, len(EDGES) - 1))
        )

    def shares(self, fraction, sky_angle_deg):
        along, across = (
            self.areas(self.electric(sky_angle_deg + turn)) @ -np.diff(1 / EDGES) for turn in (0, 90)
        )
        return ((1 + fraction) * along + (1 - fraction) * across) / np.sum(along + across)

    def write_response(self, path, *, is_reversed=False):
        zero = self.source.position_angle(Z_AXIS).deg
        vectors = [
            self.electric(zero + angle)
            if self.follows_the_format
            else (np.cos(np.radians(angle)), np.sin(np.radians(angle)))
            for angle in ANGLES_DEG
        ]
        runs, width = np.stack(list(map(self.areas, vectors)), axis=1), 360 / self.bins
        tables = {
            "INEBOUNDS": {"ENERG_LO": EDGES[:-1], "ENERG_HI": EDGES[1:]},
            "INPAVALS": {"PA_IN": ANGLES_DEG},
            "SABOUNDS": {
                "SA_MIN": np.arange(self.bins) * width,
                "SA_MAX": np.arange(1, self.bins + 1) * width,
            },
        }
        images = {"SPECRESP POLMATRIX": runs, "SPECRESP UNPOLMATRIX": runs.mean(axis=1)}
        fits.HDUList(
            [
                fits.PrimaryHDU(),
                *(fits.BinTableHDU(Table(columns), name=name) for name, columns in tables.items()),
                *(
                    fits.ImageHDU(image.T if is_reversed else image, name=name)
                    for name, image in images.items()
                ),
            ]
        ).writeto(path)
        return path

    def write_events(self, path, rng, source, background_rate=0.0, dead=0.0, **keywords):
        """Of 200 s. `source` has each bin's counts from 100 to 110 s, when `dead` of the time is lost."""
        lopsided = background_rate * 200 * (1 + 0.6 * np.cos(2 * self.centres - 1)) / self.bins
        parts = [np.repeat(np.arange(self.bins), rng.poisson(counts)) for counts in (source, lopsided)]
        time = np.r_[rng.uniform(100, 110, len(parts[0])), rng.uniform(0, 200, len(parts[1]))]
        lost = dead * ((time >= 100) & (time < 110))
        columns = {
            "TIME": time,
            "CHANNEL": np.ones(len(time), np.int16),
            "SABIN": np.concatenate(parts),
            "DEADFRAC": lost,
        }
        table = fits.BinTableHDU(Table(columns)[rng.random(len(time)) >= lost], name="POLEVENTS")
        for ending, place in {"X": X_AXIS, "Z": Z_AXIS, "GRB": self.source}.items():
            table.header[f"RA{ending}"], table.header[f"DEC{ending}"] = place.ra.deg, str(place.dec.deg)
        table.header.update({"SABINS": self.bins} | keywords)
        table.writeto(path, overwrite=True)
        return path

"""A model's materials."""

from collections import defaultdict

import xraylib

from comptonpol.io.instruments.geomega.declarations import Thing
from comptonpol.io.instruments.geomega.lines import Line
from comptonpol.physics.materials import HEAVIEST_ELEMENT, VACUUM, Material

# Geomega wants some density for a vacuum. A kilometre of this much stops under 1e-4 of the photons.
_THINNEST = 1e-9  # g/cm3
# Mass fractions given to two places may add up to 0.99 or 1.01.
_ROUNDING = 0.011


def material_of(thing: Thing) -> Material:
    stated = thing.required("Density")
    (density,) = stated.numbers(2, 1)
    if not 0 <= density <= 1e6:
        raise stated.error(f"the density is {density:g}. Give it in g/cm3.")
    if density < _THINNEST:
        return VACUUM
    lines = thing.lines("ComponentByAtoms", "ComponentByMass") or [thing.required("ComponentByMass")]
    by_mass = lines[0].words[1] == "ComponentByMass"
    masses = defaultdict[int, float](float)
    # What the components weigh if their isotopes are not the natural ones.
    stated_mass = 0.0
    for line in lines:
        if (line.words[1] == "ComponentByMass") != by_mass:
            raise line.error(f"{thing.name} has components both by atoms and by mass. Use one kind.")
        z, weight, amount = _component(line)
        if not by_mass and amount != int(amount):
            line.warn("this count of atoms is not whole. It is used as it stands; MEGAlib rounds it down.")
        moles = amount / weight if by_mass else amount
        masses[z] += moles * xraylib.AtomicWeight(z)
        stated_mass += moles * weight
    if by_mass and abs(stated_mass - 1) > _ROUNDING:
        thing.line.warn(
            "these mass fractions do not add up to 1, and are scaled so that they do. Check them."
        )
    # The tables are per gram of the natural element, so the number of atoms is what must be kept.
    total = sum(masses.values())
    shares = tuple((z, mass / total) for z, mass in sorted(masses.items()))
    return Material(thing.name, density * total / stated_mass, shares)


def _component(line: Line) -> tuple[int, float, float]:
    """The atomic number, the atomic weight and the amount."""
    *element, amount = line.expect(2, 2, 3)
    if len(element) == 2:
        z, weight = line.count(element[1], 1, HEAVIEST_ELEMENT), line.number(element[0])
    else:
        symbols = {xraylib.AtomicNumberToSymbol(z).lower(): z for z in range(1, HEAVIEST_ELEMENT + 1)}
        if element[0].lower() not in symbols:
            raise line.error(f"{element[0]} is no element up to Z = {HEAVIEST_ELEMENT}. Write it like Ge.")
        z = symbols[element[0].lower()]
        weight = xraylib.AtomicWeight(z)
    if weight < z or line.number(amount) <= 0:
        raise line.error("give an element, or its A and then its Z; and then a positive amount.")
    return z, weight, line.number(amount)

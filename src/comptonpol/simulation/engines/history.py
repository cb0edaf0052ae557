"""One photon's history in the compiled transport: the particles that wait, and the deposits so far."""

from typing import NamedTuple

import numpy as np

from comptonpol.frames.triples import Vector
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import subroutine
from comptonpol.simulation.beams import DIRECTION, ELECTRIC, ENERGY, ORIGIN

# A waiting particle is a photon's row, with two more columns.
VOLUME, KIND = ELECTRIC + 3, ELECTRIC + 4
# An X_RAY is of fluorescence or bremsstrahlung. Within its channel, it adds to the deposit that made it.
PHOTON, X_RAY, ELECTRON, POSITRON = range(4)
# The columns of a deposit, after its position.
DEPOSIT, DEPOSIT_VOLUME = 3, 4
# Far more than a photon makes. Past them, the last deposit takes all that follows.
MOST_DEPOSITS = 2000
# A particle of 20 MeV could make no more of 10 keV.
MOST_WAITING = 2100
_STATE = np.dtype(
    [(name, np.int64) for name in ("waiting", "first", "filled", "cell", "is_open", "is_vetoed")], align=True
)


class History(NamedTuple):
    stack: Array
    deposits: Array
    """The deposits of many histories. This one's begin at the row `first`."""
    state: Array
    """The history's state, as one record. While the last deposit `is_open`, those in its `cell` join it."""
    sure_vetoes: Array


def new_history(rows: int, sure_vetoes: Array) -> History:
    return History(np.empty((MOST_WAITING, KIND + 1)), np.empty((rows, 5)), np.zeros(1, _STATE), sure_vetoes)


@subroutine(inline=True)
def push(
    history: History,
    kind: int,
    energy: float,
    volume: int,
    origin: Vector,
    direction: Vector,
    electric: Vector,
) -> None:
    stack, row = history.stack, history.state[0]["waiting"]
    stack[row, KIND], stack[row, ENERGY], stack[row, VOLUME] = kind, energy, volume
    for axis in range(3):
        stack[row, ORIGIN + axis], stack[row, DIRECTION + axis] = origin[axis], direction[axis]
        stack[row, ELECTRIC + axis] = electric[axis]
    history.state[0]["waiting"] = row + 1


@subroutine(inline=True)
def deposit(history: History, volume: int, cell: int, position: Vector, energy: float) -> None:
    """Record a deposit in a detector or a shield."""
    state, deposits = history.state[0], history.deposits
    row = state["filled"] - 1
    if state["is_open"] and state["cell"] == cell and deposits[row, DEPOSIT_VOLUME] == volume:
        deposits[row, DEPOSIT] += energy
        for axis in range(3):
            deposits[row, axis] += (position[axis] - deposits[row, axis]) * energy / deposits[row, DEPOSIT]
    elif state["filled"] - state["first"] == MOST_DEPOSITS:
        deposits[row, DEPOSIT] += energy
    else:
        row += 1
        deposits[row, 0], deposits[row, 1], deposits[row, 2] = position
        deposits[row, DEPOSIT], deposits[row, DEPOSIT_VOLUME] = energy, volume
        state["filled"], state["cell"], state["is_open"] = row + 1, cell, True
    unspent = history.sure_vetoes[volume]
    if unspent < np.inf:
        for other in range(state["first"], row + 1):
            unspent -= deposits[other, DEPOSIT] if deposits[other, DEPOSIT_VOLUME] == volume else 0.0
        state["is_vetoed"] |= unspent < 0

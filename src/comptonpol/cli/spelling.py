"""The library's messages name Python's arguments, in backticks. Here they get the flags."""

import re
import shlex
from collections.abc import Collection, Mapping

_OTHERWISE_SPELT = {
    "arm_deg": "--arm",
    "scatter_angle_deg": "--scatter-angle",
    "polarized_angles_deg": "--polarized-angle",
    "max_off_axis_deg": "--max-off-axis",
    "position_error_deg": "--position-error",
    "response='ideal'": "--ideal",
    "horizon_deg": "--horizon",
    "models": "--model",
    "models='energy-step'": "--model energy-step",
    "models='energy-slope'": "--model energy-slope",
    "mend=False": "--no-mend",
    "analyse": "`comptonpol fit`",
    "combine": "`comptonpol combine`",
    "read_response": "--response",
    "read_instrument": "--instrument",
    "simulate_response": "--instrument",
}
_ARGUMENT = re.compile(r"`(\w+)(?:='([\w-]+)'|=False)?`")


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def with_flags(message: str, options: Collection[str]) -> str:
    """The message with flags in place of those of Python's arguments that are among the `options`."""

    def spelt(match: re.Match[str]) -> str:
        name, value = match.groups()
        if other := _OTHERWISE_SPELT.get(match[0].strip("`")):
            return other
        return f"{flag(name)} {value or ''}".strip() if name in options else match[0]

    return _ARGUMENT.sub(spelt, message)


def command_line(command: str, given: Mapping[str, object]) -> str:
    """The command that repeats a run."""
    words = ["comptonpol", command]
    for name, value in given.items():
        for item in value if isinstance(value, list | tuple) else [value]:
            words += (
                [str(item)]
                if name in ("events", "runs")
                else [flag(name)]
                if item is True
                else [flag(name), str(item)]
            )
    return shlex.join(words)

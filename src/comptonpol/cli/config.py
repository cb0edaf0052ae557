"""--config: a command's options, saved as TOML."""

import difflib
from inspect import signature
from pathlib import Path
from typing import get_args, get_origin

import typer

from comptonpol.errors import InputError

_NAMES_OR_FILES = ("spectrum", "instrument", "detector_effects", "light_curve", "sky", "polarization")


def apply_config(context: typer.Context, path: Path | None) -> Path | None:
    """Make the file's values the defaults, so that the command line overrides them."""
    if path is None:
        return None
    from comptonpol.arguments import listed
    from comptonpol.io.streams import read_toml

    assert context.command.callback
    options = signature(context.command.callback).parameters
    parameters = {name: _parts(option.annotation) for name, option in options.items() if name != "config"}
    try:
        settings = read_toml(path)
    except InputError as error:
        raise typer.BadParameter(str(error)) from None
    defaults = {}
    for key, value in settings.items():
        name = key.replace("-", "_")
        if name not in parameters:
            guess = difflib.get_close_matches(name, parameters, 1)
            cure = f"Did you mean {guess[0].replace('_', '-')}?" if guess else "See --help for the options."
            raise typer.BadParameter(f"{path}: {context.command.name} has no option {key!r}. {cure}")
        if (name.endswith("_bins") or name in ("fold", "bin_groups")) and isinstance(value, list):
            value = ",".join(map(str, value))
        if name == "over" and isinstance(value, dict):
            value = [f"{axis}={','.join(map(str, listed(values)))}" for axis, values in value.items()]
        is_repeatable = list in parameters[name]
        values = value if is_repeatable and isinstance(value, list) else [value]
        if any(isinstance(item, list | dict) for item in values) or (
            name == "on" and not all(isinstance(item, str) for item in values)
        ):
            raise typer.BadParameter(f'{path}: write {key} as on the command line, a range as "LO:HI".')
        texts = [_resolved(str(item), name, Path in parameters[name], path.parent) for item in values]
        defaults[name] = texts if is_repeatable else texts[0]
    context.default_map = defaults
    return path


def _parts(hint: object) -> set[object]:
    """The types within an annotation: list and Path for `list[Path] | None`."""
    return {get_origin(hint) or hint}.union(*map(_parts, get_args(hint)))


def _resolved(value: str, name: str, is_path: bool, folder: Path) -> str:
    """The value, with a file's name taken as relative to the configuration's folder."""
    from comptonpol.io.tables.reading import file_and_table

    beside = folder / Path(value).expanduser()
    return (
        str(beside) if is_path or (name in _NAMES_OR_FILES and file_and_table(beside)[0].is_file()) else value
    )

"""Turns a function of groups of options into a command for Typer, which takes only single options."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, fields
from inspect import Parameter, Signature, signature
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, get_args, get_origin

if TYPE_CHECKING:
    from comptonpol.cli.session import Outcome


@dataclass(frozen=True)
class Group:
    """Options that belong together. Each field of a subclass is an option, with a flag of the same name."""

    heading: ClassVar[str]

    def arguments(self) -> dict[str, Any]:
        """The options as keyword arguments of the public function."""
        return dict(vars(self))


class Without:
    """Names the options of a group that a command lacks, as in `Annotated[Running, Without("out")]`."""

    def __init__(self, *names: str) -> None:
        self.names = names


def as_command(
    function: Callable[..., "Outcome"], implied: Callable[[], Mapping[str, object]] = dict
) -> Callable[..., None]:
    """The command that calls `function` and shows its result. `implied` gives more options to record."""
    parameters: list[Parameter] = []
    groups: dict[str, type[Group]] = {}
    for name, parameter in signature(function).parameters.items():
        hint = parameter.annotation
        kind, marker = get_args(hint) if get_origin(hint) is Annotated else (hint, Without())
        if isinstance(marker, Without):
            groups[name] = kind
            parameters += [option for option in _options_of(kind) if option.name not in marker.names]
        else:
            parameters.append(parameter.replace(kind=Parameter.KEYWORD_ONLY))

    def command(**parsed: object) -> None:
        from comptonpol.cli.session import run

        # Typer gives them in the order in which they were typed, which should not change the record.
        values = {parameter.name: parsed[parameter.name] for parameter in parameters}
        filled = {
            name: group(**{field.name: parsed.pop(field.name, field.default) for field in fields(group)})
            for name, group in groups.items()
        }
        run(function.__name__, lambda: function(**parsed, **filled), values, implied())

    command.__name__, command.__doc__ = function.__name__, function.__doc__
    command.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    return command


def _options_of(group: type[Group]) -> list[Parameter]:
    options = []
    for parameter in signature(group).parameters.values():
        kind, info = map(copy, get_args(parameter.annotation))
        info.rich_help_panel = group.heading
        options.append(parameter.replace(kind=Parameter.KEYWORD_ONLY, annotation=Annotated[kind, info]))
    return options

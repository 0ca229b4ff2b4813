"""Arguments that several commands share."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., None])

config_argument = click.argument("config", type=click.Path(path_type=Path))
set_option = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="TABLE.KEY=VALUE",
    help="Change a key of the config. The value is TOML, or bare text. May be repeated.",
)
threads_option = click.option(
    "--threads",
    type=click.IntRange(1, 4096),
    metavar="N",
    help="OpenMP threads for each rank. [default: the cores that the rank may use]",
)


def _share(context: click.Context, parameter: click.Parameter, text: str) -> float:
    try:
        share = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        share = math.nan
    if not 0 <= share < math.inf:
        raise click.BadParameter(f"{text!r} is not a share such as 0.01 or 1%")
    return share


_COMPARISON_OPTIONS = (
    click.option(
        "--tolerance",
        default="1%",
        show_default=True,
        callback=_share,
        metavar="SHARE",
        help="Exit with status 1 if a record differs by more, such as 0.001 or 0.1%.",
    ),
    click.option(
        "--measure",
        type=click.Choice(["largest", "summed"]),
        default="largest",
        show_default=True,
        help="What the tolerance applies to: the largest difference over the record's range, or "
        "the sum of all differences over the sum of all values.",
    ),
    click.option(
        "--record",
        "records",
        multiple=True,
        metavar="NAME",
        help="Compare only this record, or spikes/POPULATION. May be repeated.",
    ),
    click.option("--json", "as_json", is_flag=True, help="Print the report as JSON."),
)


def comparison_options(command: Command) -> Command:
    for option in reversed(_COMPARISON_OPTIONS):
        command = option(command)
    return command

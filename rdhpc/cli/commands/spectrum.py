"""`rdhpc spectrum`."""

from pathlib import Path
from typing import Literal

import click

from rdhpc.cli.reading import reading, results_argument


@click.command(short_help="Print a record's power spectrum and fit its exponent.")
@results_argument
@click.argument("record")
@click.option(
    "--window",
    "windows",
    nargs=2,
    multiple=True,
    metavar="START STOP",
    help='A span of time, in ms or like "21 s". Can be repeated. [default: the whole record]',
)
@click.option(
    "--split",
    type=click.IntRange(1, 1000),
    default=1,
    help="Cut each window into this many equal ones.",
)
@click.option(
    "--at",
    "points",
    nargs=3,
    type=float,
    multiple=True,
    metavar="X Y Z",
    help="The voxel, point or node nearest this, in µm. Can be repeated. [default: each of up to "
    "8 places, else the mean of their spectra]",
)
@click.option(
    "--fit",
    nargs=2,
    type=click.FloatRange(0),
    metavar="LOW HIGH",
    help="The band of the fit, in Hz. [default: up to a tenth of the frames' rate]",
)
@click.option(
    "--taper",
    type=click.Choice(["none", "hann"]),
    default="none",
    show_default=True,
    help="With none, a net drift over the window shows as 1/f².",
)
@click.option(
    "--bins",
    type=click.IntRange(0, 10000),
    default=10,
    show_default=True,
    help="Averages to a decade of frequency; 0 keeps every frequency.",
)
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    metavar="OUT.csv",
    help="Write the densities here, and print only the fits.",
)
@click.option("--force", is_flag=True, help="Replace OUT.csv if it exists.")
def spectrum(
    path: Path,
    record: str,
    windows: tuple[tuple[str, str], ...],
    split: int,
    points: tuple[tuple[float, float, float], ...],
    fit: tuple[float, float] | None,
    taper: Literal["none", "hann"],
    bins: int,
    output: Path | None,
    force: bool,
) -> None:
    """Print the power spectral density of RECORD in RESULTS, and the exponent a of the power law
    1/f^a that fits it.

    Exit status: 0 done; 2 bad input.
    """
    from rdhpc.cli import spectra

    with reading(path) as results:
        chosen = results[record]
        curves = [
            spectra.analyse(chosen, window, place, taper, bins, fit)
            for place in spectra.places(chosen, points)
            for window in spectra.windows(chosen, windows, split)
        ]
        if output:
            spectra.write_table(output, curves, chosen.units, path, force)
        click.echo("\n".join(spectra.describe(curves, chosen.units, with_densities=not output)))

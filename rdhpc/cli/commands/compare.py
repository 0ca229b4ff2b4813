"""`rdhpc compare`."""

import sys
from pathlib import Path

import click

from rdhpc.cli.differences import Report, Section
from rdhpc.cli.options import comparison_options


@click.command(short_help="Say how two results files differ.")
@click.argument("first", metavar="A.h5", type=click.Path(path_type=Path))
@click.argument("second", metavar="B.h5", type=click.Path(path_type=Path))
@comparison_options
def compare(
    first: Path,
    second: Path,
    tolerance: float,
    measure: str,
    records: tuple[str, ...],
    as_json: bool,
) -> None:
    """For each record in both files, give the largest and the summed difference, and where and when
    the largest is. Frames are paired by their times.

    Exit status: 0 within the tolerance; 1 past it; 2 bad input.
    """
    from rdhpc.cli.invocation import invocation
    from rdhpc.results.compare import compare_results

    with invocation(parallel=False) as current:
        found = compare_results(first, second, records)
        section = Section("difference", f"{first} against {second}", found.differences)
        report = Report([section], tolerance, measure, found.mismatches, found.notes)
        if current.speaks:
            report.show(as_json)
    sys.exit(0 if report.has_passed else 1)

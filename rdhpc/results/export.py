"""Decides which files an export makes, and makes them."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from rdhpc.errors import InputError
from rdhpc.results import places
from rdhpc.results.cells import Cells
from rdhpc.results.export_csv import MOST_COLUMNS, write_spikes, write_traces
from rdhpc.results.export_xdmf import write_xdmf
from rdhpc.results.publishing import file_name, publishing
from rdhpc.results.reader import Results, record_or_cells
from rdhpc.results.record import Record

_FORMS = {".csv": "csv", ".xdmf": "xdmf", ".xmf": "xdmf"}


def export(
    results: Results, names: Sequence[str], output: Path, form: str | None
) -> Iterator[Path]:
    """Gives each file as it is finished. `output` is one file, or else a folder."""
    of_suffix = _FORMS.get(output.suffix.lower())
    if of_suffix and form not in (None, of_suffix):
        raise InputError(f"--format {form} does not go with the name {output}")
    form = form or of_suffix
    chosen = [record_or_cells(results, name) for name in dict.fromkeys(names)] or _all(
        results, form
    )
    if not chosen:
        raise InputError(
            f"{results.path} holds nothing that can be exported{f' as {form}' if form else ''}"
        )
    if form == "xdmf" and (flat := [one.name for one in chosen if not _has_extent(one)]):
        raise InputError(f"{flat[0]} has no extent in space; use --format csv")
    if of_suffix:
        if len(chosen) > 1 and (form == "xdmf" or any(isinstance(one, Cells) for one in chosen)):
            some = ", ".join(one.name for one in chosen)
            raise InputError(f"{some} cannot share one file; name one, or give -o a folder")
        yield from _write(results, chosen, output)
        return
    try:
        output.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {output}: {error.strerror}") from None
    taken: set[str] = set()
    for one in chosen:
        stem = base = file_name(one.name) + ("-spikes" if isinstance(one, Cells) else "")
        while stem.casefold() in taken:  # names may differ only in what a file's name cannot hold
            stem = f"{base}-{len(taken)}" if stem == base else f"{stem}_"
        taken.add(stem.casefold())
        yield from _write(results, [one], output / f"{stem}.{form or _natural_form(one)}")


def _all(results: Results, form: str | None) -> list[Record | Cells]:
    """With a form, those that it suits."""
    every: list[Record | Cells] = [record for record in results.values() if len(record)]
    every += [cells for cells in results.cells.values() if cells.spike_count]
    if form == "xdmf":
        return [one for one in every if _has_extent(one)]
    return [one for one in every if not form or _fits_table(one)]


def _has_extent(one: Record | Cells) -> bool:
    return isinstance(one, Record) and one.ndim > 1 and one.frame_size > 0


def _fits_table(one: Record | Cells) -> bool:
    return isinstance(one, Cells) or one.frame_size < MOST_COLUMNS


def _natural_form(one: Record | Cells) -> str:
    if isinstance(one, Cells) or one.frame_size < 2:
        return "csv"
    is_field = one.place == "nodes" or len(places.long_axes(one)) > 1
    return "xdmf" if is_field or not _fits_table(one) else "csv"


def _write(results: Results, chosen: Sequence[Record | Cells], path: Path) -> Iterator[Path]:
    first = chosen[0]
    if isinstance(first, Record) and _FORMS[path.suffix.lower()] == "xdmf":
        yield from (path, write_xdmf(first, path, results.path))
        return
    with publishing(path, results.path) as draft:
        if isinstance(first, Cells):
            write_spikes(first, draft)
        else:
            write_traces([one for one in chosen if isinstance(one, Record)], draft)
    yield path

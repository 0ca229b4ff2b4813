"""A Neurolucida ASC file's cell body and trees, joined as NEURON's Import3d joins them."""

from itertools import pairwise

import numpy as np

from rdhpc.formats import contour
from rdhpc.formats.asc_contents import Contents, Outline
from rdhpc.formats.asc_syntax import parse_groups
from rdhpc.formats.report import Report
from rdhpc.formats.tracing import SOMA, Branch, mend_zero_diameters
from rdhpc.model.arrays import Floats


def parse_asc(text: str, report: Report) -> list[Branch]:
    cell = Contents(parse_groups(text, report), report)
    if not cell.outlines and not cell.runs:
        raise report.error(None, "there is no cell body or tree in it")
    branches = [_soma(cell.outlines, report)] if cell.outlines else []
    points = np.array(cell.points).reshape(-1, 4)
    mend_zero_diameters(points[:, 3], cell.parents, list(range(len(points))), cell.lines, report)
    first_run = len(branches)
    for run in cell.runs:
        own, line = points[run.points.start : run.points.stop], cell.lines[run.points.start]
        if run.parent is not None:
            fork = points[cell.parents[run.points.start], :3]
            if (fork != own[0, :3]).any():
                own = np.vstack([[*fork, own[0, 3]], own])
            branches.append(Branch(run.tag, own, line, first_run + run.parent))
        elif cell.outlines:
            branches.append(Branch(run.tag, own, line, 0, 0.5))
        elif branches:
            report.note("a further tree was joined to the root with no cable between", line)
            branches.append(Branch(run.tag, own, line, 0, 0.0))
        else:
            report.note("there is no soma; the cell's centre is this root", line)
            branches.append(Branch(run.tag, own, line))
    if cell.outlines:
        _note_distant_stems(cell, points, report)
    return branches


def _note_distant_stems(cell: Contents, points: Floats, report: Report) -> None:
    body = np.vstack([outline.points[:, :2] for outline in cell.outlines])
    lo, hi = body.min(axis=0), body.max(axis=0)
    for start in (run.points.start for run in cell.runs if run.parent is None):
        gap = np.maximum(lo - points[start, :2], points[start, :2] - hi).max()
        if gap > 0.05 * (hi - lo).max():
            report.note(
                "a tree that starts away from the soma was joined to it with no cable between",
                cell.lines[start],
            )


def _soma(outlines: list[Outline], report: Report) -> Branch:
    first = outlines[0]
    if len(outlines) == 1:
        points = contour.revolve(first.points)
        if points is None:
            raise report.error(first.line, "the cell body's contour encloses no area in x and y")
        return Branch(SOMA, points, first.line)
    stack = sorted(outlines, key=lambda outline: outline.points[:, 2].mean())
    if stack[::-1] == outlines:
        stack = outlines
    elif stack != outlines:
        report.note("the cell body's contours were put in order of z", first.line)
    for below, above in pairwise(stack):
        one, other = below.points, above.points
        if not _overlap(one, other):
            cause = f"does not overlap that of line {below.line}: a file holds one cell"
        elif one[:, 2].mean() == other[:, 2].mean():
            cause = f"is at the same z as that of line {below.line}: keep one of them"
        else:
            continue
        raise report.error(above.line, f"this cell body {cause}")
    points = np.array([contour.disc(outline.points) for outline in stack])
    for index in np.flatnonzero(points[:, 3] == 0)[:1]:
        raise report.error(stack[index].line, "the cell body's contour encloses no area")
    return Branch(SOMA, points, first.line)


def _overlap(one: Floats, other: Floats) -> bool:
    """Whether their bounding boxes do, as seen from above."""
    is_apart = (one.min(axis=0) > other.max(axis=0)) | (other.min(axis=0) > one.max(axis=0))
    return not is_apart[:2].any()

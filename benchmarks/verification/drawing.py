"""Small pictures, which can live in the repository."""

from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image


def save(figure: Figure, path: Path) -> None:
    figure.savefig(path, dpi=90)
    shrink(path)


def shrink(path: Path) -> None:
    """Cut a PNG file down to a palette."""
    with Image.open(path) as picture:
        reduced = picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=3)
    reduced.save(path, optimize=True)

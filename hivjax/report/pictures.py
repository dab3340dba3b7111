"""A figure's files, and its pieces for the page.

The page takes each panel and each entry of the legend apart, so that they fall into one column on a phone at a size
that can be read.
"""

import base64
import io
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from PIL import Image

from hivjax.core.files import replacing
from hivjax.data.writing import as_text
from hivjax.report.figures.style import numbers, unwrapped

DOTS_PER_INCH, PAGE_PIXELS_PER_INCH = 150, 96
FORMATS = ("png", "pdf")


class Piece(NamedTuple):
    """A part of a figure: its PNG as base64 text, its size on the page, and its words."""

    png: str
    width: int
    height: int
    text: str


class Pieces(NamedTuple):
    """`csv` is the figure's numbers, as base64 text."""

    heading: str
    panels: list[Piece]
    legend: list[Piece]
    csv: str


def saved(figure: Figure, folder: Path, name: str) -> Pieces:
    """Save a figure in each of `FORMATS`, and give its pieces."""
    with warnings.catch_warnings():
        # A name in a script that the font lacks is still whole in the page's legends and tables.
        warnings.filterwarnings("ignore", "Glyph .* missing from font|Matplotlib currently does not support")
        figure.set_dpi(DOTS_PER_INCH)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        # The layout is the slowest part of drawing, and holds for the second file.
        figure.set_layout_engine(None)
        image = Image.frombytes("RGBA", canvas.get_width_height(), bytes(canvas.buffer_rgba())).convert("RGB")
        pieces = Pieces(
            unwrapped(figure.get_suptitle()), _panels(figure, image), _legend(figure, image), _csv(figure)
        )
        with replacing(folder / f"{name}.png") as aside:
            image.save(aside, "png", dpi=(DOTS_PER_INCH, DOTS_PER_INCH))
        with replacing(folder / f"{name}.pdf") as aside:
            figure.savefig(aside, format="pdf")
    return pieces


def _panels(figure: Figure, image: Image.Image) -> list[Piece]:
    pieces = []
    for panel in figure.axes:
        box = panel.get_tightbbox() or panel.bbox
        words = [
            panel.get_title("left"),
            " against ".join(filter(None, [panel.get_ylabel(), panel.get_xlabel()])),
        ]
        pieces.append(_cut(image, box.padded(3), ": ".join(filter(None, words))))
    return pieces


def _legend(figure: Figure, image: Image.Image) -> list[Piece]:
    """Each entry's mark, which lies to the left of its text."""
    pieces = []
    for legend in figure.legends:
        for text in legend.get_texts():
            box, em = text.get_window_extent(), float(text.get_fontsize()) * DOTS_PER_INCH / 72
            left = box.x0 - em * (legend.handlelength + legend.handletextpad)
            mark = Bbox.from_extents(left, box.y0, left + em * legend.handlelength, box.y1)
            pieces.append(_cut(image, mark.padded(2), text.get_text()))
    return pieces


def _cut(image: Image.Image, box: Bbox, text: str) -> Piece:
    left, bottom, right, top = np.round(box.extents).clip(0, [*image.size, *image.size]).tolist()
    part = image.crop((left, image.height - top, right, image.height - bottom))
    # A palette makes the page a third of the size.
    part.quantize(method=Image.Quantize.FASTOCTREE).save(file := io.BytesIO(), "png")
    width, height = (round(side * PAGE_PIXELS_PER_INCH / DOTS_PER_INCH) for side in part.size)
    return Piece(base64.b64encode(file.getvalue()).decode(), width, height, unwrapped(text))


def _csv(figure: Figure) -> str:
    text = numbers(figure).map(as_text).to_csv(index=False, float_format="%.6g", lineterminator="\n")
    return base64.b64encode(text.encode()).decode()

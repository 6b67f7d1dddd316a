"""What the report on a calibration says, in order. It needs nothing but the calibration's file."""

import math
from functools import partial
from pathlib import Path

from fsolab.bench.calibration_file import Calibration
from fsolab.physics.angles import NAMES, TITLES
from fsolab.reporting import calibration_plots
from fsolab.reporting.document import (
    Block,
    Document,
    Heading,
    Paragraph,
    Plot,
    Table,
    numbered,
    readable,
)


def plots(calibration: Calibration) -> dict[str, Plot]:
    """By title. What the bench could not measure has none."""
    optics, found = calibration.optics(), {}
    for name, check in calibration.quality.checks.items():
        if name in NAMES:
            found[f"{TITLES[name]} error"] = Plot(
                partial(calibration_plots.draw_errors, TITLES[name], check),
                3.1,
                f"The {NAMES[name]}'s estimate minus its command, on points that were not fitted. "
                "Each side magnifies its arrows by its own factor.",
            )
    found["Heads"] = Plot(
        partial(calibration_plots.draw_heads, optics),
        3.1,
        "Left: what each head's x/sum and y/sum make of a square grid of angles. A tilt is the "
        "head's turn, and a shift from the cross its boresight. Right: x/sum along the x axis.",
    )
    if optics.response.pointing_range < math.inf and optics.active.sum() > 2:
        found["Beam"] = Plot(
            partial(calibration_plots.draw_beam, optics),
            3.1,
            "The beam, from the patch of it that the mirror walked across each lens. A step "
            "between two patches cannot be told from the lenses' gains, and changes no angle.",
        )
    return found


def document(calibration: Calibration) -> Document:
    quality = calibration.quality
    blocks: list[Block] = [
        Table((), [(name, readable(text)) for name, text in calibration.facts().items()], left=2),
        Heading("Result"),
        *(Paragraph(readable(text)) for text in (quality.verdict, quality.trusted) if text),
        *(Paragraph(readable(text), bullet=True) for text in quality.findings),
        Heading("Pictures"),
        *plots(calibration).values(),
    ]
    rows = [[readable(cell) for cell in row] for row in quality.rows()]
    blocks += [Heading("Figures"), Table(("", "Measured", "±", "Bench file", "Unit"), rows)]
    return Document(f"Calibration {readable(Path(calibration.source).name)}", numbered(blocks))

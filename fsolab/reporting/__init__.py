"""An analysis as a document: one self-contained HTML file, or a PDF with the same content."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from fsolab.analysis import Analysis, analyse
from fsolab.base.errors import InputError
from fsolab.base.output import check_new, new_file
from fsolab.base.progress import Progress, ignore, part
from fsolab.bench import Bench
from fsolab.bench.calibration_file import Calibration, load_calibration
from fsolab.bench.configuration import PathLike
from fsolab.estimation import Prior

if TYPE_CHECKING:
    from fsolab.reporting.document import Document

_ANALYSIS_SHARE = 0.8


def _writer(target: Path) -> Callable[["Document", Path, Progress], None]:
    from fsolab.reporting import pdf, web

    writers = {".html": web.write_html, ".htm": web.write_html, ".pdf": pdf.write_pdf}
    if target.suffix.lower() not in writers:
        raise InputError(f"Cannot tell what to write to {target}. End its name in .html or .pdf.")
    check_new(target)
    return writers[target.suffix.lower()]


def report_calibration(calibration: PathLike | Calibration, output: PathLike) -> None:
    """Write a calibration's findings, pictures and figures to a new .html or .pdf file."""
    from fsolab.reporting import calibration_content, style

    target, document = Path(output), calibration_content.document(load_calibration(calibration))
    write = _writer(target)
    with new_file(target), style.applied():
        write(document, target, ignore)


def report(
    path: PathLike,
    output: PathLike,
    *,
    estimator: str | None = None,
    calibration: PathLike | Calibration | None = None,
    prior: Prior | None = None,
    bench: PathLike | Bench | None = None,
    start: float = 0.0,
    stop: float = math.inf,
    progress: Progress = ignore,
) -> Analysis:
    """Analyse a recording as `analyse` does, and write the report to a new .html or .pdf file."""
    from fsolab.reporting import content, style

    target = Path(output)
    write = _writer(target)
    analysis = analyse(
        path,
        estimator=estimator,
        calibration=calibration,
        prior=prior,
        bench=bench,
        start=start,
        stop=stop,
        progress=part(progress, 0, _ANALYSIS_SHARE),
    )
    with new_file(target), style.applied():
        document = content.document(analysis)
        write(document, target, part(progress, _ANALYSIS_SHARE, 1))
    return analysis

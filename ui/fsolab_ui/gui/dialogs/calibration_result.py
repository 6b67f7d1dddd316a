"""A calibration's result: its verdict, findings, pictures and figures."""

from pathlib import Path

from PyQt6.QtWidgets import QTabWidget, QWidget

from fsolab.bench.calibration_file import Calibration
from fsolab_ui.gui import widgets
from fsolab_ui.gui.figure_dialog import FigureDialog, fixed
from fsolab_ui.gui.picture import Picture
from fsolab_ui.gui.prompts import REPORTS, ask_save, table, text_box
from fsolab_ui.gui.shared_state import SharedState
from fsolab_ui.wording import CALIBRATION_TITLES

Pictures = dict[str, tuple[bytes, str]]


def draw_pictures(calibration: Calibration) -> Pictures:
    """The report's plots by title, as PNG with their captions. It takes a second or two."""
    from fsolab.reporting import calibration_content, style, web

    with style.applied():
        plots = calibration_content.plots(calibration)
        return {title: (web.picture(plot, "png"), plot.caption) for title, plot in plots.items()}


class CalibrationResult(QWidget):
    def __init__(self, shared: SharedState, calibration: Calibration) -> None:
        super().__init__()
        self._shared, self._calibration, quality = shared, calibration, calibration.quality
        self.verdict = widgets.label(quality.verdict, wrap=True)
        self.tabs = QTabWidget()
        lines = [*(f"• {finding}" for finding in quality.findings), quality.trusted]
        self.tabs.addTab(text_box("\n\n".join(lines)), "Findings")
        self.tabs.addTab(table(quality.rows(), CALIBRATION_TITLES), "Figures")
        self.report_button = widgets.button(
            "Save a report…", "The findings, pictures and figures as one file", self._report
        )
        self.export_button = widgets.button("Export a picture…", "As a figure", self._export)
        self.setLayout(widgets.column(self.verdict, self.tabs))

    def show_pictures(self, pictures: Pictures) -> None:
        for title, (png, caption) in pictures.items():
            page, words = QWidget(), widgets.label(caption, wrap=True)
            page.setLayout(widgets.column(Picture(png), words, margin=4))
            self.tabs.insertTab(self.tabs.count() - 1, page, title)

    def _export(self) -> None:
        from fsolab.reporting.calibration_content import plots

        found, title = fixed(plots(self._calibration)), self.tabs.tabText(self.tabs.currentIndex())
        FigureDialog(self._shared, found, title * (title in found), self._calibration.source)

    def _report(self) -> None:
        shared, calibration = self._shared, self._calibration

        def write(path: Path) -> None:
            from fsolab.reporting import report_calibration

            shared.jobs.start(
                "Writing the report",
                lambda _: report_calibration(calibration, path),
                lambda _: shared.messages.notice(f"Wrote {path}."),
                lane="long",
            )

        name = Path(calibration.source).with_suffix(".html")
        ask_save(shared, "Save a report", REPORTS, name, write)

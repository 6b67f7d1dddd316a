"""Describing a bench, in a form or as its text."""

from pathlib import Path

from PyQt6 import sip
from PyQt6.QtWidgets import QTabWidget

from fsolab.base.errors import FsolabError
from fsolab.bench import Bench, parse_bench, preset_names, preset_text
from fsolab.bench.editing import new_bench_text
from fsolab.bench.review import review
from fsolab_ui.gui import widgets
from fsolab_ui.gui.dialogs import bench_actions
from fsolab_ui.gui.dialogs.editor import Editor
from fsolab_ui.gui.form.pages import Form
from fsolab_ui.gui.form.sketch import Sketch
from fsolab_ui.gui.prompts import Question
from fsolab_ui.gui.shared_state import SharedState


class BenchEditor(Editor[Bench]):
    def __init__(self, shared: SharedState, new: bool = False) -> None:
        bench = shared.connection.require_given().bench
        path = Path("bench.toml" if bench.preset else bench.source)
        text = bench.text
        self._first, self._same = bench.text, not new
        if new:
            path, text = shared.home / "bench.toml", new_bench_text()
        super().__init__(shared, "bench", text, path, self._use_bench)
        self.presets = widgets.Choice(
            {"": "choose…", **{name: name for name in preset_names()}},
            "Replace everything with a preset",
            self._start_from,
        )
        self.form, self.sketch = Form(shared, self.text.rewrite), Sketch(shared)
        self.tabs = QTabWidget()
        self.tabs.addTab(self.form, "Form")
        self.tabs.addTab(self.text, "Text")
        self.tabs.currentChanged.connect(lambda _: self._fill_form())
        self._fill_form()
        body = widgets.row(self.tabs, self.sketch)
        body.setStretch(0, 5)
        body.setStretch(1, 2)
        self.buttons.insertLayout(0, widgets.row("Start from", self.presets))
        layout = widgets.column(body, self.verdict, self.buttons, margin=10)
        layout.setStretch(0, 1)
        self.setLayout(layout)
        self.present(1000, 680)

    def parse(self, text: str, path: Path) -> Bench:
        return parse_bench(text, str(path))

    def describe(self, result: Bench) -> str:
        moved = " and ".join(result.actuators) or "no actuator"
        return (
            f"Valid: {result.kind}, {result.optics.lenses} lenses, {result.wiring.channels} "
            f"channels, {result.daq.frame_rate:,.6g} frames/s, {moved}."
        )

    def judged(self, result: Bench | None, error: FsolabError | None) -> None:
        found = review(result) if result else None
        super().judged(None if found and found.faults else result, error)
        self.sketch.show_bench(result)
        if found and (problems := found.faults + found.doubts):
            self.verdict.setText("\n".join(problems))
            widgets.set_kind(self.verdict, "bad" if found.faults else "doubt")
        elif error:
            self.verdict.setText(str(error).removeprefix(f"{self.path}: "))

    def _fill_form(self) -> None:
        self.form.show_text(self.text.toPlainText())

    def hand_over(self, result: Bench, path: Path | None) -> None:
        connection, finish = self.shared.connection, super().hand_over
        in_use = connection.require_given().bench
        if not path and result.text.strip() == in_use.text.strip():
            self.accept()
        else:
            lost = bench_actions.LOST * (connection.unsaved and not self._same)
            if self._same and in_use.text != self._first:
                lost = "The bench has changed since you began to edit it. That change will be lost."
            about = None if sip.isdeleted(self) else self
            bench_actions.disconnecting(self.shared, lambda: finish(result, path), lost, about)

    def _use_bench(self, bench: Bench, path: Path | None) -> None:
        bench_actions.use(self.shared, lambda: bench, saved=path is not None, same=self._same)

    def _start_from(self, name: str) -> None:
        def replace() -> None:
            self.text.rewrite(preset_text(name))
            self.pristine, self._same = self.text.toPlainText(), False
            self._fill_form()

        self.presets.setCurrentIndex(0)
        if name and self.unsaved:
            text = f"{self.unsaved} Discard them, and start from {name}?"
            Question(self.shared, text, "Discard", replace, self)
        elif name:
            replace()

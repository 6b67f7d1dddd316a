"""Turning another program's data into a recording."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from PyQt6 import sip
from PyQt6.QtWidgets import QFormLayout, QLineEdit, QWidget

from fsolab.base.errors import FsolabError, InputError
from fsolab.base.output import free_name
from fsolab.base.progress import Progress
from fsolab_ui import wording
from fsolab_ui.gui import widgets
from fsolab_ui.gui.prompts import Dialog, ask_open
from fsolab_ui.gui.shared_state import SharedState

if TYPE_CHECKING:
    from fsolab.importing.conversion import Imported

SUFFIXES = (".csv", ".tsv", ".txt", ".lvm", ".tdms", ".mat", ".npy", ".npz", ".dat", ".h5", ".hdf5")

_KINDS = f"Data ({' '.join(f'*{suffix}' for suffix in SUFFIXES)})"
_BETWEEN = " | "  # Windows allows no bar in a name


def _unquoted(name: str) -> str:
    """Explorer's "Copy as path" adds quotes."""
    return name.strip().strip('"')


class ImportDialog(Dialog):
    """Its fields have the names of the command's options, which the messages use."""

    def __init__(self, shared: SharedState, path: Path | None = None) -> None:
        shared.connection.require_bench()
        super().__init__(shared, "Import data")
        self.data = widgets.field(
            "",
            "A CSV, TSV, LVM, TDMS, MAT, HDF5, NPY or NPZ file",
            "a file, or one for each channel, such as CH*.csv",
        )
        self.output = widgets.field("", "The new recording", "beside the data")
        self.add_button = widgets.button("Add…", "The next channel's file", lambda: self._ask(True))
        browse = widgets.button("Browse…", "", lambda: self._ask(False))
        page = QWidget()
        form = QFormLayout(page)
        form.setContentsMargins(0, 0, 0, 0)
        form.addRow("Data", widgets.row(self.data, browse, self.add_button))
        form.addRow("Recording", self.output)
        self.options: dict[str, QLineEdit] = {}
        for heading, tips in (
            ("Only if the file leaves it open", wording.IMPORT_OPTIONS),
            ("Commanded beam angles, if their titles do not name them", wording.IMPORT_COMMANDS),
        ):
            form.addRow(widgets.heading(heading))
            for name, tip in tips.items():
                self.options[name] = widgets.field("", tip, tip)
                form.addRow(name.replace("_", "-"), self.options[name])
        self.problem = widgets.label(kind="bad", wrap=True)
        self.import_button = widgets.button("Import", "Convert and open it", self._start, "primary")
        self.intro = widgets.label(wrap=True)
        self.bench_changed()
        buttons = widgets.row(None, self.close_button, self.import_button)
        parts = (self.intro, widgets.scrolling(page), self.problem, buttons)
        self.setLayout(widgets.column(*parts, margin=12))
        self.data.setText(str(path or ""))
        self.present(640, 560)

    def bench_changed(self) -> None:
        given = self.shared.connection.require_given()
        calibration = Path(given.calibration.source).name if given.calibration else "no calibration"
        self.intro.setText(
            f"The data are read as bench '{given.bench.name}', with {calibration}. If they come "
            "from another, choose it in the Bench panel."
        )

    def _files(self) -> list[str]:
        return [name for part in self.data.text().split("|") if (name := _unquoted(part))]

    def _ask(self, more: bool) -> None:
        def chosen(path: Path) -> None:
            if not sip.isdeleted(self):
                self.data.setText(_BETWEEN.join([*(files if more else ()), str(path)]))

        files = self._files()
        ask_open(self.shared, "The data", _KINDS, chosen, Path(files[-1]).parent if files else None)

    def _start(self) -> None:
        data, output = self._files(), _unquoted(self.output.text())
        given = self.shared.connection.require_given()  # real data never come from its mock
        if not data:
            raise InputError("No data file is named. Press Browse, and choose one.")
        options: dict[str, Any] = {k: f.text().strip() or None for k, f in self.options.items()}
        if options["rate"]:
            options["rate"] = widgets.typed(self.options["rate"], "Hz", "Hz")

        def work(progress: Progress) -> "Imported":
            from fsolab.importing import conversion

            return conversion.import_data(
                data,
                given.bench,
                output or free_name(conversion.default_output(data)),
                calibration=given.calibration,
                estimator=given.method,
                progress=progress,
                **options,
            )

        def done(made: "Imported") -> None:
            words = [wording.imported(made, given.bench), *made.notices]
            self.shared.messages.notice(" ".join(words))
            self.shared.open_recording(made.path)
            if not sip.isdeleted(self):
                self.close()

        self.import_button.setEnabled(False)
        self.shared.jobs.start("Importing", work, done, lane="long", failed=self._failed)

    def _failed(self, error: FsolabError) -> None:
        self.refuse(self.problem, error)
        if not sip.isdeleted(self):
            self.import_button.setEnabled(True)

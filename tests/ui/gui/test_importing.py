"""The import dialog reaches all that the command does."""

import h5py
import numpy as np

from fsolab.bench.configuration import Configuration
from fsolab_ui.gui.dialogs.importing import ImportDialog


def test_two_files_and_their_commands_are_imported(user):
    user.start("tabletop")
    np.save("heads.npy", np.random.default_rng(0).normal(0.9, 0.005, (500, 16)))
    np.savetxt("drive.csv", np.repeat([0.0, 0.2], 250))
    user.menu("Import data…")
    dialog = user.dialog(ImportDialog)
    user.type(dialog.data, '"heads.npy"')
    user.click(dialog.add_button)
    user.name_file("drive.csv")
    user.until(lambda: "drive.csv" in dialog.data.text())
    user.activate(dialog)
    user.type(dialog.options["mirror"], "drive,none")
    user.type(dialog.options["angle_unit"], "50 urad")
    user.click(dialog.import_button)
    user.until(lambda: user.shared.playback)
    commanded = user.settled().recording.load().commanded.pointing
    np.testing.assert_allclose(commanded[[0, -1]], [[0, 0], [10e-6, 0]])


def test_another_programs_hdf5_is_imported_as_the_real_bench_that_is_chosen_by_then(user):
    user.start("single")
    with h5py.File("theirs.h5", "w") as file:
        file["volts"] = np.random.default_rng(0).normal(0.9, 0.005, (500, 16))
    user.menu("Open a recording…")
    user.name_file("theirs.h5")
    dialog = user.dialog(ImportDialog)
    assert "'single'" in dialog.intro.text()
    user.connection.choose(lambda: Configuration.of("usb16"), rehearse=True)
    user.until(lambda: "'usb16'" in dialog.intro.text())
    user.click(dialog.import_button)
    recording = user.settled().recording
    assert recording.path.name == "theirs-imported.h5"
    assert recording.configuration.bench.name == "usb16"

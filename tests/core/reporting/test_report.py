import base64
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import h5py
import matplotlib
import numpy as np
import pytest

import fsolab
from fsolab.analysis import analyse
from fsolab.base.errors import InputError
from fsolab.reporting import content, pdf, report
from fsolab.reporting.document import figure, uncertain
from tests.benches import quiet_bench
from tests.core.analysis.runs import from_frames, plan_file, recorded, segment, steady_frames

NOTE = r'<script>alert("x")</script> $\frac{$ 5 & 光'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.sources = set(), [], []
        self.feed(Path(path).read_text(encoding="utf-8"))
        self.text = "|".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        if data.strip() and self.lasttag not in ("style", "title"):
            self.texts.append(data)


def full_run():
    plan = plan_file(
        mirror=[segment("raster", 60, 40, points=3, dwell="0.1 s")],
        stage=[segment("chirp", 40, 0, frequency=["4 Hz", "150 Hz"], duration="1 s")],
    )
    bench = quiet_bench(name=NOTE, daq__world={"snr": "40 dB", "alpha": 100, "beta": 100})
    with fsolab.Session(bench, seed=1, fast=True) as session:
        notes = [NOTE]
        session.subscribe(lambda _: notes and session.note(notes.pop()))
        session.start(plan=plan, output="run $1$.h5")
        session.wait()
    return "run $1$.h5"


def test_html_is_whole_and_self_contained_and_users_text_stays_text():
    done = []
    with matplotlib.rc_context({"text.usetex": True}):  # a user's own settings do not reach it
        analysis = report(full_run(), "r.html", progress=done.append)
    page = Page("r.html")
    assert page.texts.count(NOTE) == 1
    assert f"{NOTE}; lenses: 9" in page.texts
    assert not page.tags & {"script", "link", "iframe"}
    for heading in (
        "Errors",
        "Bounds",
        "Gain and lag",
        "Error maps",
        "Frequency response",
        "Fading",
    ):
        assert heading in page.texts
    truth = analysis.accuracy["truth"]["aoa"]
    assert f"|{figure(truth.rmse * 1e6)}|{truth.frames}|0|{truth.settling}|0|" in page.text
    assert len(page.sources) == 9
    for source in page.sources:
        image = base64.b64decode(source.removeprefix("data:image/svg+xml;base64,"))
        assert ElementTree.fromstring(image).tag.endswith("svg")
    assert done == sorted(done)
    assert done[-1] == 1


def test_the_pdf_has_the_same_content():
    analysis = report(full_run(), "r.PDF")
    assert Path("r.PDF").read_bytes().startswith(b"%PDF")
    if not shutil.which("pdftotext"):
        pytest.skip("pdftotext is not installed")
    printed = subprocess.check_output(["pdftotext", "-raw", "r.PDF", "-"], encoding="utf-8")
    printed = re.sub(r"\s", "", printed)
    for block in content.document(analysis).blocks:
        rows = getattr(block, "rows", None) or [[getattr(block, "text", None) or block.caption]]
        for cell in (cell for row in rows for cell in row):
            assert re.sub(r"\s", "", cell).replace("光", "[U+5149]") in printed


def test_long_text_wraps_within_the_page():
    lines = pdf._wrap("W" * 300 + " word" * 100, 3.0)
    assert "".join(lines).replace(" ", "") == "W" * 300 + "word" * 100
    assert 2.8 < max(map(pdf._width, lines)) <= 3.0


def emptied():
    path = recorded(seconds=0.1)
    with h5py.File(path, "a") as file:
        for name in ("raw/samples", "raw/segments", "events/time"):
            file[name].resize(0, axis=0)
    return path


def one_lens():
    plan = plan_file(stage=[segment("raster", 40, 0, points=[3, 1], dwell="0.1 s")])
    return recorded(plan, optics__grid=[1, 1], mirror=None, daq__world={"snr": "40 dB"})


def estimates_alone():
    fsolab.replay(recorded(seconds=0.3, optics__masked=[0, 4]), output="estimates.h5")
    return "estimates.h5"


def gappy():
    numbers = np.flatnonzero(np.arange(600) % 100 < 90)
    return from_frames(steady_frames(len(numbers)), numbers)


@pytest.mark.parametrize(
    ("make", "says"),
    [
        (emptied, ["was interrupted", "no frame to analyse"]),
        (
            lambda: recorded(seconds=0.001, mirror=None, stage=None),
            ["Nothing was commanded", "long enough for a spectrum"],
        ),
        (one_lens, ["three lit lenses", "only on one line", "The AoA estimate minus its command"]),
        (estimates_alone, ["estimates alone", "2 masked", "The noise is unknown"]),
        (lambda: from_frames(steady_frames(300) * 0), ["100 % of the frames are flagged"]),
        (gappy, ["Gaps: 5, with 50 samples lost", "10 samples lost", "does not stand out"]),
    ],
)
def test_an_odd_recording_gives_a_report_that_says_so(make, says):
    report(make(), "r.html")
    text = Page("r.html").text
    for words in says:
        assert words in text
    assert not re.search(r"\b(nan|inf)\b", text)


def test_a_flood_of_events_is_counted_and_cut_short():
    numbers = np.flatnonzero(np.arange(1000) % 20)
    analysis = analyse(from_frames(steady_frames(len(numbers)), numbers))
    assert (analysis.log.counts["gap"], len(analysis.log.gaps)) == (49, 49)
    texts = [getattr(block, "text", "") for block in content.document(analysis).blocks]
    assert any("Not listed here: 19." in text for text in texts)


def test_nothing_is_overwritten_and_a_cancelled_report_leaves_nothing():
    def cancel(done):
        if done > 0.8:
            raise KeyboardInterrupt

    path = recorded(seconds=0.1)
    for name in ("r.html", "r.pdf"):
        with pytest.raises(KeyboardInterrupt):
            report(path, name, progress=cancel)
        assert not Path(name).exists()
    Path("r.html").write_text("mine", encoding="utf-8")
    for name, message in (("r.html", "never overwrites"), ("r.docx", r"\.html or \.pdf")):
        with pytest.raises(InputError, match=message):
            report(path, name)
    assert Path("r.html").read_text(encoding="utf-8") == "mine"


def test_numbers_are_rounded_to_their_uncertainty():
    assert uncertain(1.00234, 0.0131) == "1.002 ± 0.013"
    assert uncertain(-0.0001, 0.2) == "0.00 ± 0.20"
    assert uncertain(4.7e-5, 1.2e-6) == "(4.70 ± 0.12)e−5"
    assert uncertain(2.4e-4, 3e-6) == "0.0002400 ± 0.0000030"
    shown = map(figure, (-12.345, 12345.6, 2e-7, np.nan, np.inf))
    assert list(shown) == ["−12.3", "12346", "2.00e−07", "–", "∞"]


def test_the_report_states_the_optics_and_the_notes_in_force():
    with fsolab.Session(quiet_bench(), fast=True, seed=1) as session:
        session.subscribe(lambda update: update.results.number[0] == 0 and session.note("Fan off"))
        session.start(seconds=0.5, output="run.h5")
        session.wait()
    found = fsolab.report("run.h5", "late.html", start=0.3)
    page = Path("late.html").read_text(encoding="utf-8")
    assert (found.run.notes, page.count("Fan off")) == (("Fan off",), 1)
    assert "1000 m of path; 1/e radius 150 mm" in page

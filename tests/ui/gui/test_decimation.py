"""The ring buffer, the bins, and the pixels that they become."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fsolab_ui.gui.data.decimation import Bins
from fsolab_ui.gui.data.plot_table import SHAPE, Series
from fsolab_ui.gui.data.ring import Ring
from fsolab_ui.gui.theme import DARK, LIGHT
from fsolab_ui.gui.views.plots import thinned
from fsolab_ui.gui.views.trace_image import STROKES, TraceImage, rgb


def rows_of(values):
    rows = np.full((len(values), *SHAPE), np.nan, np.float32)
    rows[:, Series.ESTIMATE] = np.asarray(values)[:, None]
    return rows


def drawn(numbers, values, frames):
    """Where the estimate's colour is in a picture of 200 × 100, and the picture."""
    bins, raster = Bins.covering(0, frames, 200), TraceImage(200, 100, 1)
    bins.add(numbers, rows_of(values))
    raster.clear(DARK, np.empty(0), np.empty(0))
    raster.draw(DARK, bins, 0, (0, frames), (-10, 10))
    return raster.pixels == rgb(DARK.estimate), raster.pixels


@given(st.integers(1, 20), st.lists(st.integers(0, 50), max_size=12), st.integers(0, 700))
def test_a_ring_holds_the_newest_rows_however_they_came(capacity, sizes, value):
    ring, stream = Ring(capacity, (), np.int64), 2 * np.arange(sum(sizes))
    for piece in np.split(stream, np.cumsum(sizes)):
        ring.add(piece)
    kept = stream[-capacity:]
    assert ring.read(0, ring.end).tolist() == kept.tolist()
    assert ring.read(ring.find(value), ring.end).tolist() == kept[kept >= value].tolist()


@given(st.integers(0, 10**6), st.integers(1, 300))
def test_bins_hold_the_extremes_whether_filled_in_pieces_or_merged(seed, most):
    rng = np.random.default_rng(seed)
    numbers = np.flatnonzero(rng.random(1000) < 0.9)
    values = np.where(rng.random(len(numbers)) < 0.1, np.nan, rng.normal(size=len(numbers)))
    fine = Bins.covering(0, 1000, 500)
    for piece in np.array_split(np.arange(len(numbers)), 7):
        fine.add(numbers[piece], rows_of(values[piece]))
    bins = fine.merged(0, 1000, most)
    for k in range(len(bins)):
        inside = values[numbers // bins.width == k].astype(np.float32)
        assert bins.low[k, 0, 0] == np.nanmin(inside, initial=np.inf)
        assert bins.high[k, 0, 0] == np.nanmax(inside, initial=-np.inf)
        assert bins.flagged()[k, 0] == np.isnan(inside).any()
    lost = np.setdiff1d(np.arange(numbers[0], numbers[-1]), numbers)
    assert set(np.flatnonzero(bins.gaps())) == set(lost // bins.width)


def test_one_frame_in_half_a_million_still_shows():
    values = np.zeros(500_000)
    values[300_000] = 8
    ink, _ = drawn(np.arange(len(values)), values, len(values))
    assert ink[10, 120]
    assert not ink[:45, :118].any()
    assert not ink[:45, 123:].any()


def test_close_up_a_line_joins_neighbouring_frames():
    ink, _ = drawn(np.arange(10), np.arange(10) - 5.0, 10)
    assert ink[:, 11:190].any(axis=0).all()
    assert ink[:, 100].nonzero()[0].mean() == pytest.approx(52, abs=1.5)


@pytest.mark.parametrize("frames", [20, 200, 20_000])
@pytest.mark.parametrize("missing", ["lost", "flagged"])
def test_a_missing_frame_is_marked_and_never_bridged(frames, missing):
    numbers = np.arange(frames)
    # The step lies at the edge of a pixel, so that only a joining line could cross zero.
    values = np.where(numbers < frames // 2, -5.0, 5.0)
    assert drawn(numbers, values, frames)[0][50].any()
    values[frames // 2] = np.nan
    kept = np.isfinite(values) | (missing == "flagged")
    ink, pixels = drawn(numbers[kept], values[kept], frames)
    assert not ink[30:70].any()
    marked = (pixels == rgb(DARK.gap if missing == "lost" else DARK.flagged)).any(axis=0)
    assert marked[100]
    assert not marked[:95].any()
    assert not marked[115:].any()


def test_guides_that_swing_fast_neither_hide_the_estimate_nor_fill_the_plot():
    numbers = np.arange(20_000)
    rows = rows_of(3 * np.sin(numbers / 3))
    alone, _ = drawn(numbers, rows[:, Series.ESTIMATE, 0], len(numbers))
    for series in (Series.COMMANDED, Series.READBACK, Series.TRUTH, Series.OVERLAY):
        rows[:, series] = 8 * np.sin(numbers / 3)[:, None]
    bins, raster = Bins.covering(0, len(numbers), 200), TraceImage(200, 100, 1)
    bins.add(numbers, rows)
    raster.clear(DARK, np.empty(0), np.empty(0))
    raster.draw(DARK, bins, 0, (0, len(numbers)), (-10, 10))
    assert np.array_equal(raster.pixels == rgb(DARK.estimate), alone)
    assert (raster.pixels[14:30, 3:] == rgb(DARK.plot)).all()
    assert (raster.pixels[8:13] == rgb(DARK.commanded)).any()


def test_raw_traces_keep_their_spikes():
    values = np.zeros((100_000, 2))
    values[777, 1] = -3
    rows, thin = thinned(values)
    assert len(thin) <= 500
    assert thin.min(axis=0).tolist() == [0, -3]
    assert abs(rows[thin[:, 1].argmin()] - 777) < 400


@pytest.mark.parametrize("theme", [DARK, LIGHT])
def test_series_differ_without_colour_and_stand_out_from_the_plot(theme):
    def luminance(colour):
        parts = np.array([int(colour[k : k + 2], 16) for k in (1, 3, 5)]) / 255
        return parts**2.2 @ [0.2126, 0.7152, 0.0722] + 0.05

    lines = [stroke for stroke in STROKES if stroke.upper is None]
    assert len({(line.dashes, line.thickness) for line in lines}) == len(lines)
    for line in lines:
        pair = sorted(map(luminance, (getattr(theme, line.colour), theme.plot)))
        assert pair[1] / pair[0] > 2.9, line.name

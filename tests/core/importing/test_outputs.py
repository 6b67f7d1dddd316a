"""X, Y and sum are matched by their titles, in any order."""

import numpy as np
import pytest

from fsolab.base.errors import InputError
from tests.benches import quiet_bench
from tests.core.importing.files import ONE_LENS, VOLTS, XY_SUM, imported, text

HEAD = VOLTS[:, :3] * [0.1, -0.2, 4]
RATIOS = np.column_stack([HEAD[:, :2] / HEAD[:, 2:], HEAD[:, 2]])


@pytest.mark.parametrize(
    "titles",
    [
        "sum (V),x (V),y (V)",
        "SUM,XDIFF,YDIFF",
        "Total,X Position,Y Position",
        "Σ,ΔX,ΔY",
        "S,X,Y",
        "Vsum,Vx,Vy",
        "Summe [V],horizontal [V],vertikal Y [V]",
        "PDQ80A Sum,PDQ80A L-R,PDQ80A T-B",
        "QPD1_sum_V,QPD1_x_V,QPD1_y_V",
        "ai0 (Sum),ai1 (X),ai2 (Y)",
        "intensity,posX,posY",
        "Sum,Right-Left,Up-Down",
        "sum,xerr,yerr",
        "Vibration sum,Vibration X,Vibration Y",
    ],
)
def test_one_heads_outputs_are_found(titles):
    _, samples = imported(text(titles, volts=HEAD[:, [2, 0, 1]]), XY_SUM)
    np.testing.assert_allclose(samples, HEAD, atol=1e-4)


@pytest.mark.parametrize(
    "titles",
    [
        "Pitch,Yaw,Sum",
        "Elevation (V),Azimuth (V),Sum (V)",
        "Vertical,Horizontal,Total",
        "Senkrecht,Waagrecht,Gesamt",
        "Nicken,Gieren,Summensignal",
        "Oben-Unten,Links-Rechts,Summe",
        "Verticale,Horizontale,Somme",
        "Tangage,Lacet,Totale",
        "Haut-Bas,Gauche-Droite,Somme",
    ],
)
def test_y_may_stand_before_x(titles):
    _, samples = imported(text(titles, volts=HEAD[:, [1, 0, 2]]), XY_SUM)
    np.testing.assert_allclose(samples, HEAD, atol=1e-4)


@pytest.mark.parametrize("titles", ["Tip,Tilt,Sum", "V,H,Sum", "Pionowo,Poziomo,Suma"])
def test_unknown_words_beside_a_sum_are_asked_about(titles):
    with pytest.raises(InputError, match=r"no column is titled 'x'.*--columns"):
        imported(text(titles, volts=HEAD), XY_SUM)


@pytest.mark.parametrize("titles", ["CH1,CH2,Sum", "x,y,monitor"])
def test_titles_that_leave_no_doubt_keep_their_order(titles):
    np.testing.assert_allclose(imported(text(titles, volts=HEAD), XY_SUM)[1], HEAD, atol=1e-4)


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
@pytest.mark.parametrize(
    "titles", ["# sum,y,x", "# sum y x", "% sum (V); y (V); x (V)", "# Columns: sum y x"]
)
def test_titles_may_have_a_delimiter_of_their_own(titles, delimiter):
    _, samples = imported(text(titles, volts=HEAD[:, ::-1], delimiter=delimiter), XY_SUM)
    np.testing.assert_allclose(samples, HEAD, atol=1e-4)


def test_a_time_titled_x_is_no_output():
    made, samples = imported(text("X,Sum,Y,X diff", "{t:.5f},{v}", HEAD[:, ::-1]), XY_SUM)
    assert made.sample_rate == 5e4
    np.testing.assert_allclose(samples, HEAD, atol=1e-4)


@pytest.mark.parametrize(
    "titles", ["Sum2,Y2,X2,Sum1,Y1,X1", "det1_sum,det1_y,det1_x,det0_sum,det0_y,det0_x"]
)
def test_several_heads_are_told_apart_by_number(titles):
    bench = quiet_bench(optics__grid=[2, 1], detectors__outputs=["x", "y", "sum"])
    heads = np.hstack([HEAD, HEAD / 2])
    _, samples = imported(text(titles, volts=heads[:, ::-1]), bench)
    np.testing.assert_allclose(samples, heads, atol=1e-4)


def test_one_heads_quadrants_need_no_lens_number():
    _, samples = imported(text("Q3,Q1,Quadrant 4,q2,sum", "{v},4", VOLTS[:, [2, 0, 3, 1]]))
    np.testing.assert_array_equal(samples, VOLTS)


@pytest.mark.parametrize(
    "titles",
    [
        "TL,TR,BL,BR",
        "UL (V),UR (V),LL (V),LR (V)",
        "TopLeft,TopRight,BottomLeft,BottomRight",
        "oben links,oben rechts,unten links,unten rechts",
        "haut gauche,haut droite,bas gauche,bas droite",
    ],
)
def test_quadrants_are_matched_by_their_corners(titles):
    made, samples = imported(text(titles, volts=VOLTS[:, [1, 0, 2, 3]]))
    np.testing.assert_array_equal(samples, VOLTS)
    assert "right as +x and up as +y" in made.notices[0]


@pytest.mark.parametrize(
    "head",
    [
        "CH1mV,CH2mV,CH3mV,CH4mV",
        "U (mV),U (mV).1,U (mV).2,U (mV).3",
        ",".join(f"Voltage (mV) - Plot {k}" for k in range(4)),
        "q1_mV_,q2_mV_,q3_mV_,q4_mV_",
        "Units,mV,mV,mV,mV\na,b,c,d",
    ],
)
def test_a_unit_is_found_wherever_it_stands(head):
    np.testing.assert_allclose(imported(text(head))[1], VOLTS / 1e3)


def test_one_unit_in_the_header_is_that_of_every_channel():
    _, samples = imported(text("# Units: mV\nt (us),a,b,c,d", "{us},{v}"))
    np.testing.assert_allclose(samples, VOLTS / 1e3)


@pytest.mark.parametrize(
    "head", ["X_mm,Y_mm,SUM", "X,Y,SUM\nmm,mm,V", "X,Y,SUM\n%,%,V", "X/SUM (%),Y/SUM (%),SUM"]
)
def test_positions_and_percentages_are_not_taken_for_volts_or_ratios(head):
    with pytest.raises(InputError, match=r"is in '(mm|%)'"):
        imported(text(head, volts=HEAD), XY_SUM)


@pytest.mark.parametrize("head", ["0,1,2", "1,2,3", "# run 7\n0,1,2", ",0,1,2"])
def test_numbers_as_titles_are_no_sample(head):
    _, samples = imported(text(head, "{n},{v}" if head[0] == "," else "{v}", HEAD), XY_SUM)
    np.testing.assert_allclose(samples, HEAD, atol=1e-4)


@pytest.mark.parametrize("titles", ["X/SUM,Y/SUM,SUM (V)", "x_norm,y_norm,sum", "X/S,Y/S,S"])
def test_ratios_are_multiplied_by_their_sum(titles):
    _, samples = imported(text(titles, volts=RATIOS), XY_SUM)
    np.testing.assert_allclose(samples, HEAD, atol=5e-4)


def test_divided_volts_need_the_benchs_key():
    divided = quiet_bench(**ONE_LENS, detectors={"outputs": ["x", "y", "sum"], "divided": "40 V"})
    volts = RATIOS * [40, 40, 1]
    for titles in ("X/SUM (V),Y/SUM (V),SUM (V)", "X/SUM,Y/SUM,SUM"):
        with pytest.raises(InputError, match=r"detectors\.divided"):
            imported(text(titles, volts=volts), XY_SUM)
        np.testing.assert_allclose(imported("d.csv", divided)[1], volts, atol=1e-4)


def test_titles_that_do_not_fit_the_bench_are_refused():
    with pytest.raises(InputError, match=r"name x, y, sum.*detectors\.outputs"):
        imported(text("x,y,sum,trigger"))
    with pytest.raises(InputError, match="no column is titled 'y'"):
        imported(text("sum,x,other", volts=HEAD), XY_SUM)
    with pytest.raises(InputError, match="out of order"):
        imported(text("Channel B,Channel A,Channel C,Channel D"))
    with pytest.raises(InputError, match=r"'y \(V\)'\) holds text"):
        imported(text("x (V),sum (V),y (V)", "{v},1.5-", HEAD[:, :2]), XY_SUM)


def test_labviews_y_columns_are_no_outputs():
    _, samples = imported(text("Y[0],Y[1],Y[2]", volts=HEAD), XY_SUM)
    np.testing.assert_allclose(samples, HEAD, atol=1e-4)

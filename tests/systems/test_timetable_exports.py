"""Tables by period as pandas, R and spreadsheets write them give the frame's own numbers."""

import pandas as pd
import pytest

import fluidopt as fo
from fluidopt.systems.operations import edited

NUMBERS = pd.DataFrame([[5, 1], [9, 2], [4, 3], [7, 8]], columns=["calls", "mail"])
HOURS = pd.date_range("2026-03-02 22:00", periods=4, freq="h", name="time")
DAYS = NUMBERS.assign(day=["Sun", "Sun", "Mon", "Mon"], hour=[22, 23, 0, 1]).set_index(["day", "hour"])
LONG = NUMBERS.set_axis(HOURS).reset_index().melt("time", var_name="type", value_name="rate")
FRAMES = {
    "day and hour": DAYS,
    "day and hour, a row a pair": DAYS.reset_index().melt(["day", "hour"]),
    "numbered days": NUMBERS.assign(hour=[22, 23, 0, 1], day=[1, 1, 2, 2]),
    "date and hour": NUMBERS.assign(date=HOURS.date, hour=HOURS.hour),
    "year and month": NUMBERS.assign(year=[2025, 2025, 2026, 2026], month=[11, 12, 1, 2]),
    "shift and hour": NUMBERS.assign(shift=["early", "early", "late", "late"], hour=[8, 9, 10, 11]),
    "through midnight": NUMBERS.assign(hour=HOURS.hour),
    "durations": NUMBERS.set_axis(pd.to_timedelta([22, 23, 24, 25], unit="h")),
    "intervals": NUMBERS.set_axis(pd.interval_range(8, 12, closed="left")),
    "summer time": NUMBERS.set_axis(pd.date_range("2026-03-29", periods=4, freq="h", tz="Europe/Paris")),
    "other times": NUMBERS.assign(**{"handle time": [4, 3, 5, 1], "AHT": ["0:04", "0:03"] * 2, "hour": range(4)}),
    "a site": NUMBERS.assign(hour=[8, 9, 10, 11]).set_axis(["Leeds"] * 4),
    "two rows of headings": LONG.pivot_table(index="time", columns="type", values=["rate"]),
    "a row a pair, backwards": LONG.set_index("rate")[["type", "time"]],
    "remarks beside a row a name": NUMBERS.set_axis(HOURS).T.assign(Remarks="checked"),
    "two levels": LONG.set_index(["time", "type"])["rate"],
}


def control(arrivals, names=("calls", "mail"), **changes):
    return {
        "horizon": 4,
        "buffers": {name: {} for name in names},
        "resources": {"agents": 6},
        "activities": {name: {"buffer": name, "uses": {"agents": 1}} for name in names},
        "arrivals": arrivals,
    } | changes


@pytest.fixture
def load(write):
    def call(text, file="t.csv", **changes):
        if text is not None:
            write(file, text)
        return fo.load(write("m.json", pd.Series(control(file, kind="control", **changes)).to_json()))

    return call


def headed(*times, heading="when,calls,mail"):
    return heading + "".join(f"\n{time},{a},{b}" for time, (a, b) in zip(times, NUMBERS.values, strict=True))


def assert_read(model, starts=(0, 1, 2, 3)):
    assert model.arrivals.to_dense().tolist() == NUMBERS.values.tolist()
    assert model.periods.values.tolist() == list(starts)
    assert not any("warning" in note for note in model.notes)


@pytest.mark.parametrize("name", FRAMES)
def test_a_frame_and_its_file(load, name):
    assert_read(fo.FluidControl(**control(FRAMES[name])))
    assert_read(load(FRAMES[name].to_csv()))


def test_a_workbook_that_merges_the_cells_of_a_day(load, tmp_path):
    DAYS.to_excel(tmp_path / "t.xlsx")
    assert_read(load(None, "t.xlsx"))


@pytest.mark.parametrize(
    "text",
    [
        headed("8-9", "9-10", "10-11", "11-12"),
        headed("0800", "0900", "1000", "1100"),
        headed(8, 9, 10, 11, heading="Stunde,calls,mail"),
        headed(8, 9, 10, 11, heading="hour,calls (per hour),Mail/h"),
        headed(8, 9, 10, 11, heading="time,calls,mail\nh,per hour,per hour"),
        headed(8, 9, 10, 11) + "\n,25,14",
        headed(8, 9, 10, 11) + "\nAverage,6.25,3.5",
        headed("8:00", "9:00", "10:00", "11:00", heading="calls,mail").replace(",", "\t"),
    ],
)
def test_a_typed_table(load, text):
    assert_read(load(text))


def test_minutes_after_a_point(load):
    assert_read(load(headed("0.00", "0.30", "1.00", "1.30"), horizon=2), [0, 0.5, 1, 1.5])
    assert_read(load(headed("0.00", "0.50", "1.00", "1.50"), horizon=2), [0, 0.5, 1, 1.5])


def test_buffers_that_are_numbers_in_a_row_a_pair(load):
    table = NUMBERS.set_axis(["1", "2"], axis=1).rename_axis(index="period", columns="buffer").stack().rename("rate")
    assert_read(load(table.to_csv(), names=("1", "2")))


def test_a_buffer_that_starts_late_does_not_set_the_order(load):
    text = "type,time,rate\ncalls,20:00,5\nmail,7:00,1\nmail,20:00,2\n"
    model = load(text, horizon=26)
    assert model.period_names == ("7:00", "20:00") and model.arrivals.to_dense().tolist() == [[0, 1], [5, 2]]


@pytest.mark.parametrize("horizon", [4, "2:00", "2026-03-03 02:00"])
@pytest.mark.parametrize("periods", [None, HOURS])
def test_periods_that_are_dates(periods, horizon):
    model = fo.FluidControl(**control(NUMBERS.set_axis(HOURS), periods=periods, horizon=horizon))
    assert_read(model)
    assert model.horizon.values[0] == 4


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"arrivals": NUMBERS.rename(columns={"mail": "mial"})}, "Did you mean 'mail'"),
        ({"arrivals": NUMBERS.rename(columns={"mail": "mial"}).T}, "Did you mean 'mail'"),
        ({"arrivals": LONG.assign(type=["cals", *LONG.type[1:]])}, "Did you mean 'calls'"),
        ({"arrivals": LONG.assign(rate=LONG.rate.shift())}, "row 0: 'rate' is blank"),
        ({"arrivals": pd.concat([LONG, LONG[:1]])}, "is repeated"),
        ({"arrivals": DAYS.iloc[[0, 1, 3, 2]]}, "'Mon 0:00' follows 'Mon 1:00'"),
        ({"periods": [0, 1, 2, 3], "horizon": "2026-03-05"}, "horizon: found a date"),
        ({"periods": HOURS.tz_localize("Asia/Tokyo"), "horizon": "2026-03-03 02:00"}, "a date in the form of"),
        ({"arrivals": [[1, 2], [3, 4]], "periods": [0, 1]}, "a row may be a period or a buffer"),
        ({"wages": pd.DataFrame({"wage": {"agnets": 3}})}, "wages: found no resource"),
    ],
)
def test_a_doubt_is_refused(changes, words):
    with pytest.raises(fo.InputError) as error:
        fo.FluidControl(**control(NUMBERS) | changes)
    assert words in str(error.value)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"arrivals": NUMBERS.rename(columns={"mail": "letters"})}, "lacks numbers for the buffer mail"),
        ({"arrivals": NUMBERS.set_axis(HOURS), "periods": ["21:00", "22:00", "23:00", "0:00"]}, "the period '21:00'"),
    ],
)
def test_a_lesser_doubt_is_a_warning(changes, words):
    notes = fo.FluidControl(**control(NUMBERS) | changes).notes
    assert any(note.startswith("warning") and words in note for note in notes)


def test_a_spoilt_first_number_is_not_taken_for_a_heading(load):
    with pytest.raises(fo.InputError, match=r"line 2, rate: found '#DIV/0!'"):
        load(LONG.assign(rate=["#DIV/0!", *LONG.rate[1:]]).to_csv(index=False))


def test_an_update_follows_the_same_rules():
    model = fo.FluidControl(**control(NUMBERS.set_axis([2, 3, 4, 5])))
    assert edited(model, {"arrivals": {"calls": NUMBERS.mail}}).arrivals.to_dense()[:, 0].tolist() == [1, 2, 3, 8]
    with pytest.raises(fo.InputError, match="horizon: found a date"):
        edited(model, {"horizon": "2026-03-05"})

"""DataFrames, and the times of changes."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from gsr_core import Detector

ROWS = np.random.default_rng(0).normal(size=(1000, 3)) + np.array([0, 100, 1e4])
ROWS[700:, 1] += 5
TIMES = np.datetime64("2026-10-24T15:00", "us") + np.arange(1000) * np.timedelta64(1, "m")
COLUMNS = dict(zip(("a", "flow", "c"), ROWS.T, strict=True))
LIBRARIES = pytest.mark.parametrize("frame_of", [pd.DataFrame, pl.DataFrame])


@LIBRARIES
def test_columns_are_matched_by_name_also_after_a_restore(frame_of):
    frame, detector = frame_of(COLUMNS), Detector()
    detector.update(frame[:500])
    (change,) = Detector.from_bytes(detector.to_bytes()).update(frame[500:][["c", "a", "flow"]])
    (plain,) = Detector().update(ROWS)
    assert (change.statistic, change.time) == (plain.statistic, None)
    assert (change.channels[0].name, change.channels[0].index) == ("flow", 1)
    assert change.summary == plain.summary.replace("channel 1", "flow")
    with pytest.raises(ValueError, match="lacks the columns 'a'"):
        detector.update(frame[["c", "flow"]])


@LIBRARIES
def test_a_reference_gives_the_names(frame_of):
    detector = Detector.from_reference(frame_of(COLUMNS)[:700])
    (change,) = detector.update(frame_of(COLUMNS)[700:][["flow", "c", "a"]])
    assert change.channels[0].name == "flow"


@LIBRARIES
def test_text_is_left_out_nulls_are_missing_and_a_column_of_times_is_the_clock(frame_of):
    counts = [None if i % 10 == 0 else i % 7 for i in range(1000)]
    frame = frame_of({"at": TIMES, "host": ["web"] * 1000, "n": counts, **COLUMNS})
    frame = frame.astype({"n": "Int64"}) if frame_of is pd.DataFrame else frame
    detector = Detector()
    with pytest.warns(UserWarning, match="columns 'host' hold no numbers") as caught:
        (change,) = detector.update(frame)
    assert (detector.dimension, detector.imputed, change.time) == (4, 100, TIMES[700])
    assert caught[0].filename == __file__


@pytest.mark.parametrize("zone", [None, "Europe/Berlin", "+05:30"])
def test_a_change_has_its_time_from_the_index_though_it_began_in_an_earlier_batch(zone):
    index = pd.DatetimeIndex(TIMES)
    frame = pd.DataFrame(COLUMNS, index.tz_localize("UTC").tz_convert(zone) if zone else index)
    detector = Detector()
    assert detector.update(frame[:701]) == []
    (change,) = Detector.from_bytes(detector.to_bytes()).update(frame[701:])
    assert pd.Timestamp(change.time).value == frame.index[700].value


def test_times_in_seconds_come_back_as_seconds():
    (change,) = Detector().update(ROWS, 1e9 + 60 * np.arange(1000))
    assert change.time == 1e9 + 60 * 700


@pytest.mark.parametrize(
    "series",
    [
        pd.Series(ROWS[:, 1]),
        pd.Series(ROWS[:, 1], TIMES, name="flow"),
        pd.DataFrame(ROWS)[1],
        pl.Series("flow", ROWS[:, 1]),
    ],
    ids=["bare", "dated", "of a bare frame", "polars"],
)
def test_a_series_is_one_channel(series):
    detector = Detector()
    (change,) = detector.update(series[:650]) + detector.update(series[650:])
    assert (detector.dimension, change.change_index) == (1, 700)
    assert change.channels[0].name == str(series.name or 0)
    assert change.time == (TIMES[700] if _is_dated(series) else None)


def _is_dated(series):
    return isinstance(getattr(series, "index", None), pd.DatetimeIndex)


@pytest.mark.parametrize("index", [None, TIMES])
@pytest.mark.parametrize("columns", [None, list(COLUMNS)])
def test_a_row_of_a_frame_is_still_one_row(columns, index):
    detector = Detector()
    found = [
        c for _, row in pd.DataFrame(ROWS, index, columns).iterrows() for c in detector.update(row)
    ]
    assert found == Detector().update(ROWS)


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"embedding": list(ROWS)}),
        pd.DataFrame({"embedding": ROWS.tolist()}),
        pl.DataFrame({"embedding": ROWS.tolist()}),
        pl.DataFrame({"embedding": ROWS}),
    ],
    ids=["arrays", "lists", "polars lists", "polars arrays"],
)
def test_a_column_of_vectors_gives_a_channel_for_each_position(frame):
    (plain,) = Detector().update(ROWS)
    for values in (frame, frame["embedding"]):
        detector = Detector()
        (change,) = detector.update(values[:500]) + detector.update(values[500:])
        assert (change.statistic, change.channels[0].name) == (plain.statistic, "embedding.1")


def test_vectors_may_be_null_but_not_ragged():
    detector = Detector()
    detector.update(pd.DataFrame({"embedding": [[1, 2], None, [3, 4]]}))
    detector.update(pd.DataFrame({"embedding": [None]}))
    assert (detector.count, detector.imputed) == (4, 4)
    with pytest.raises(ValueError, match="'embedding' are from 2 to 3 long"):
        detector.update(pd.DataFrame({"embedding": [[1, 2], [3, 4, 5]]}))


def local_clock(detector):
    return np.datetime64(int(detector._monitor.memory.heads[0]["frame"]["time"]), "s")


@pytest.mark.parametrize("zone", ["dateutil/Europe/Berlin", "Europe/Berlin", "+01:00"])
@pytest.mark.parametrize("given_as", ["index", "column", "argument"])
def test_times_with_a_zone_keep_their_local_clock(zone, given_as):
    index, detector = pd.DatetimeIndex(TIMES, tz="UTC").tz_convert(zone), Detector()
    arguments = {
        "index": [pd.DataFrame(COLUMNS, index)],
        "column": [pd.DataFrame({"at": index, **COLUMNS})],
        "argument": [ROWS, index],
    }
    (change,) = detector.update(*arguments[given_as])
    assert change.time.isoformat() == "2026-10-25T03:40:00+01:00"
    assert local_clock(detector) == np.datetime64("2026-10-25T08:39")


def test_periods_are_times():
    frame, detector = pd.DataFrame(COLUMNS, pd.PeriodIndex(TIMES, freq="min")), Detector()
    (change,) = detector.update(frame)
    assert (change.time, local_clock(detector)) == (TIMES[700], TIMES[-1])


def test_records_with_named_fields_may_be_nested_and_have_gaps():
    records = [
        {"at": time.item(), "a": a, "pump": {"flow": flow}, **({"c": c} if i % 50 else {})}
        for i, (time, (a, flow, c)) in enumerate(zip(TIMES, ROWS, strict=True))
    ]
    detector = Detector()
    found = detector.update(records[:10]) + [
        c for each in records[10:] for c in detector.update(each)
    ]
    assert [(c.time, c.channels[0].name) for c in found] == [(TIMES[700], "pump.flow")]
    assert detector.imputed == 20


def test_a_zone_in_polars_and_in_plain_datetimes_keeps_its_local_clock():
    times = pl.Series(TIMES).dt.replace_time_zone("UTC").dt.convert_time_zone("Europe/Berlin")
    for arguments in ([pl.DataFrame({"at": times, **COLUMNS})], [ROWS, times.to_list()]):
        detector = Detector()
        (change,) = detector.update(*arguments)
        assert change.time.isoformat() == "2026-10-25T03:40:00+01:00"
        assert local_clock(detector) == np.datetime64("2026-10-25T08:39")

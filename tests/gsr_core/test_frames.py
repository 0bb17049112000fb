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

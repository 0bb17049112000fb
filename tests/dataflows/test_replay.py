"""`gsr replay` on files, as a user runs it."""

import gzip
import json
import re

import numpy as np
import pytest

from connectors.formats import Format
from dataflows.replay.labels import read_labels
from tests.support.fleet import essence, expected, fleet, stream
from tests.support.site import assert_one_line_error, events_of, gsr

pytestmark = pytest.mark.usefixtures("epochs")


def write_csv(path, rows, **extra):
    header = ",".join([*"abcdef"[: rows.shape[1]], *extra])
    np.savetxt(
        path, np.column_stack([rows, *extra.values()]), "%.4f", ",", header=header, comments=""
    )
    return path


def row_of(done, name):
    (line,) = (line for line in done.stderr.splitlines() if line.startswith(name))
    return re.split(r"\s{2,}", line.strip())[1:]


def test_a_skab_file_just_works(data):
    done = gsr("replay", data / "skab/valve1/0.csv", "--ignore-columns", "anomaly,changepoint")
    first = events_of(done)[0]
    assert (
        " ".join(first) == "schema id key kind detected change window statistic threshold channels "
        "pattern severity summary raised_by closes seen_before lasted off off_count examples"
    )
    # Its first two labelled changes are at 573 and 630, and SKAB allows a minute for each.
    assert 573 <= first["detected"]["index"] < 690
    assert first["channels"][0]["name"] in ("Volume Flow RateRMS", "Temperature")
    assert (first["change"]["offset"], first["change"]["timestamp"][:10]) == (None, "2020-03-09")
    assert "8 channels" in done.stderr


def test_files_of_each_kind_give_the_detectors_events(tmp_path):
    streams = fleet(keys=3)
    np.save(tmp_path / "key-1.npy", streams["key-1"])
    lines = "".join(json.dumps({"values": row.tolist()}) + "\n" for row in streams["key-2"])
    (tmp_path / "key-2.jsonl.gz").write_bytes(gzip.compress(lines.encode("utf-16")))
    write_csv(tmp_path / "key-0.csv", streams["key-0"])
    assert essence(events_of(gsr("replay", *sorted(tmp_path.iterdir())))) == expected(streams)


def test_standard_input_with_keys_and_times_in_fields():
    streams = fleet(keys=2)
    lines = [
        json.dumps(
            {
                "pump": key,
                "timestamp": 1_773_050_400 + t,
                **dict(zip("abcdef", rows[t], strict=True)),
            }
        )
        for t in range(1000)
        for key, rows in streams.items()
    ]
    done = gsr("replay", "-", "--key-column", "pump", stdin="\n".join([*lines, "{oops"]).encode())
    assert essence(events_of(done)) == expected(streams)
    assert events_of(done)[0]["change"]["timestamp"] == "2026-03-09T10:08:20.000Z"
    assert "skipped line 2001" in done.stderr


def test_a_short_stream_is_reported_as_such(tmp_path):
    done = gsr("replay", write_csv(tmp_path / "brief.csv", stream(0, count=399)))
    assert events_of(done) == []
    assert (
        "too short to finish the warm-up of 400 records, and were never scanned: brief (399)"
        in done.stderr
    )


@pytest.mark.parametrize("form", ["flags", "classes", "file"])
def test_labels_in_any_form_give_one_score(tmp_path, form):
    rows = stream(0, count=2000)  # it changes at 500, 1000 and 1500
    marks = np.isin(np.arange(2000), [500, 800, 1000])
    if form == "file":
        (tmp_path / "labels.csv").write_text("Key;Index\npump;500\npump;800\npump;1000\n")
        flags = write_csv(tmp_path / "pump.csv", rows), "--labels", tmp_path / "labels.csv"
    else:
        truth = marks if form == "flags" else marks.cumsum() + 1
        flags = write_csv(tmp_path / "pump.csv", rows, truth=truth), "--label-column", "truth"
    done = gsr("replay", *flags)
    delays = [event["detected"]["index"] % 500 for event in events_of(done)[:2]]
    figures = ["2,000", "3", "3", "0.67", "0.67", "0.67", f"{np.mean(delays):.0f}", "50.0"]
    assert row_of(done, "pump") == row_of(done, "total") == figures


def test_labels_may_be_all_text(tmp_path):
    (tmp_path / "labels.csv").write_text("key,time\npump,9 Mar 2026 10:09\nfan,19 Mar 2026 11:00\n")
    assert read_labels(tmp_path / "labels.csv", Format()) == {
        b"pump": [("timestamp", 1_773_050_940_000)],
        b"fan": [("timestamp", 1_773_918_000_000)],
    }


def test_a_sweep_reads_once_and_agrees_with_separate_runs(tmp_path):
    path = write_csv(tmp_path / "pump.csv", stream(0, count=20_000, every=7000))
    sweeps = "--sweep", "false-alarm-every=1e3,1e7", "--sweep", "windows=20/40,100"
    done = gsr("replay", "-", *sweeps, stdin=path.read_bytes())
    alone = gsr("replay", path, "--false-alarm-every", "1e3", "--windows", "20,40")
    assert events_of(done) == []
    assert row_of(done, "false_alarm_every=1e3 windows=20/40") == row_of(alone, "total")
    assert int(row_of(done, "false_alarm_every=1e7 windows=100")[1]) == 2 < len(events_of(alone))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ((), ["--brokers"]),
        (("nowhere.csv",), ["nowhere.csv"]),
        (("FILE", "--windows", "21"), ["windows", "even"]),
        (("FILE", "--key-column", "id"), ["'id'", "a, b"]),
        (("FILE", "--report", "no/folder/r.html"), ["report"]),
        (("FILE", "--wramup", "1"), ["--warmup"]),
        (("LATE",), ["line 3002", "--decimal"]),
    ],
)
def test_a_mistake_is_one_line(tmp_path, flags, words):
    files = {
        name: write_csv(tmp_path / f"{name}.csv", stream(0, count=3000, d=2))
        for name in ("FILE", "LATE")
    }
    files["LATE"].write_text(files["LATE"].read_text() + '1,"2,5"\n')
    assert_one_line_error(gsr("replay", *(files.get(flag, flag) for flag in flags)), *words)


def test_a_report_replaces_only_a_report_or_a_page(tmp_path):
    first, second = (write_csv(tmp_path / f"{name}.csv", stream(0)) for name in "ab")
    (tmp_path / "link.html").symlink_to(first)
    before = first.read_bytes()
    for target in (first, tmp_path / "link.html"):
        assert_one_line_error(gsr("replay", "--report", target, second), "overwrite", ".html")
    assert first.read_bytes() == before
    (tmp_path / "page.html").write_text("old")
    for name in ("page.html", "report", "report"):
        events_of(gsr("replay", second, "--report", tmp_path / name))
        assert (tmp_path / name).stat().st_size > 10**6


def test_min_severity_leaves_out_the_lesser_events_and_counts_them(tmp_path):
    rows = stream(0, count=1500, every=5000)
    rows[500:, 0] += 3
    rows[1000:, 1] = rows[1000:, 1] * 0.1 + 100
    path = write_csv(tmp_path / "pump.csv", rows)
    lesser, greater = events_of(gsr("replay", path))
    assert lesser["severity"] < 10 < greater["severity"]
    assert re.fullmatch(r"b rose from -?0\.\d+ to (100|99\.\d)", greater["summary"])
    done = gsr("replay", path, "--min-severity", 10)
    assert events_of(done) == [greater]
    assert "1 events were under --min-severity" in done.stderr

"""Files as people save them read like a clean one, or are refused with the cause."""

import bz2
import gzip
import io
import json
import lzma
import re
import tarfile
import zipfile
from datetime import UTC, datetime, timedelta

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet

from connectors.errors import UserError
from connectors.files import opening
from connectors.files.choices import FileOptions
from connectors.files.source import FileSource
from connectors.formats import Format
from connectors.zones import zone_named
from tests.support.decoding import everything

CLEAN = (
    "time,débit,pressure\n"
    "2026-03-09 10:00:00,1.5,1200.25\n"
    "2026-03-19 10:00:01,2.5,-3.125\n"
    "2026-03-19 10:00:02,2.25,0.5\n"
)
ROWS = [[1.5, 1200.25], [2.5, -3.125], [2.25, 0.5]]
MOMENTS = [
    datetime(2026, 3, day, 10, 0, second, tzinfo=UTC) for day, second in ((9, 0), (19, 1), (19, 2))
]
STAMPS = [round(moment.timestamp() * 1000) for moment in MOMENTS]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def dates(pattern):
    return re.sub(r"2026-03-(\d\d)", pattern, CLEAN)


def timed(name, *cells):
    """The clean table with other times."""
    return f"{name},débit,pressure\n" + "".join(
        f"{cell},{a},{b}\n" for cell, (a, b) in zip(cells, ROWS, strict=True)
    )


def written(pattern, hours=0):
    return [(moment + timedelta(hours=hours)).strftime(pattern) for moment in MOMENTS]


def as_workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def as_archive(kind, **members):
    file = io.BytesIO()
    with (
        zipfile.ZipFile(file, "w")
        if kind == "zip"
        else tarfile.open(fileobj=file, mode="w:gz") as archive
    ):
        for name, text in members.items():
            if kind == "zip":
                archive.writestr(name, text)
            else:
                info = tarfile.TarInfo(name)
                info.size = len(text.encode())
                archive.addfile(info, io.BytesIO(text.encode()))
    return file.getvalue()


def as_parquet(**columns):
    parquet.write_table(pa.table(columns), file := io.BytesIO(), row_group_size=2)
    return file.getvalue()


def as_numpy(array, save=np.save):
    save(file := io.BytesIO(), array)
    return file.getvalue()


HEADER, *LINES = CLEAN.splitlines(keepends=True)
RECORDS = [
    {"time": moment.isoformat(), "débit": a, "pressure": b}
    for moment, (a, b) in zip(MOMENTS, ROWS, strict=True)
]
COLUMNS = {name: [record[name] for record in RECORDS] for name in RECORDS[0]}
CELLS = [[moment.replace(tzinfo=None), *row] for moment, row in zip(MOMENTS, ROWS, strict=True)]

SAVED = {
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstandard": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": as_archive("zip", **{"a.csv": CLEAN, "__MACOSX/._a.csv": "\0", "README.txt": "Hello"}),
    "tar of parts": as_archive("tar", p10=HEADER + LINES[2], p2=HEADER + LINES[0] + LINES[1]),
    "workbook": as_workbook([["Notes"]], [["Pump 7"], [], [*COLUMNS], *CELLS]),
    "JSON Lines": "\n".join(map(json.dumps, RECORDS)),
    "JSON array": json.dumps(RECORDS, indent=1),
    "JSON under a comment": "// pump 7\n" + json.dumps(RECORDS, indent=1),
    "JSON in a fence": f"```json\n{json.dumps(RECORDS, indent=1)}\n```\n",
    "JSON from jq": "\n".join(json.dumps(record, indent=1) for record in RECORDS),
    "JSON in an envelope": json.dumps({"status": "ok", "data": {"items": RECORDS}}),
    "JSON by columns": json.dumps({"latitude": 1, "hourly": COLUMNS}),
    "pandas' default JSON": json.dumps({n: dict(enumerate(c)) for n, c in COLUMNS.items()}),
    "pandas' split JSON": json.dumps({"columns": [*COLUMNS][1:], "index": STAMPS, "data": ROWS}),
    "kcat": "\n".join(
        json.dumps(
            {"topic": "t", "partition": 0, "offset": i, "key": "pump", "payload": json.dumps(r)}
        )
        for i, r in enumerate(RECORDS)
    ),
    "newest first": HEADER + "".join(LINES[::-1]),
    "header again": HEADER + LINES[0] + HEADER + LINES[1] + LINES[2],
    "total row": CLEAN + "Total,6.25,1197.625\n",
    "total under counts": timed("time", *STAMPS) + "Total,6.25,1197.625\n",
    "cut last line": CLEAN + "2026-03-19 10:00:03,4",
    "note among the rows": HEADER + LINES[0] + "# restarted\n" + LINES[1] + LINES[2],
    "commented header": "# made by hand\n# " + CLEAN,
    "units in cells": CLEAN.replace("1.5,", "1.5 l/s,")
    .replace("2.5,", "2500 ml/s,")
    .replace("2.25,", "2.25 l/s,"),
    "pandas' index": ","
    + HEADER
    + "".join(f"{i},{line}" for i, line in zip((0, 2, 7), LINES, strict=True)),
    "R's row names": HEADER + "".join(f'"{i}",{line}' for i, line in enumerate(LINES, 1)),
    "a logger's preamble": '"TOA5","a","b","1","c","d","2"\n'
    + HEADER
    + "TS,l/s,bar\n,Avg,Smp\n"
    + "".join(LINES),
    "GMT with an offset": timed(
        "time", *written("%a %b %d %Y %H:%M:%S GMT+0200 (Eastern European Time)", 2)
    ),
    "UTC with an offset": timed("time", *written("%Y-%m-%d %H:%M:%S UTC-4", -4)),
    "a zone's letters": timed("time", *written("%a %b %d %H:%M:%S CET %Y", 1)),
    "a zone's region": timed("time", *written("%Y-%m-%dT%H:%M:%S[Asia/Tokyo]", 9)),
    "a zone in the header": timed('"Date Time, GMT-04:00"', *written("%m/%d/%y %I:%M:%S %p", -4)),
    "a web server's times": timed("time", *written("%d/%b/%Y:%H:%M:%S +0100", 1)),
    "compact times": timed("stamp", *written("%Y%m%d%H%M%S")).replace("stamp", "timestamp"),
    "dotted clock": timed("Date,Time", *written("%d.%m.%y,%H.%M.%S")),
    "date and digits": timed("date,time", *written("%Y%m%d,%H%M%S")),
    "parts of a date": timed("Year,Month,Day,Hour,Min,Sec", *written("%Y,%m,%d,%H,%M,%S")),
    "day of the year": timed("year,doy,hour,minute,second", *written("%Y,%j,%H,%M,%S")),
    "a spreadsheet's days": timed("Date", *(f"{t / 86_400_000 + 25_569:.6f}" for t in STAMPS)),
    "a count under another name": timed("created_at", *(t * 1000 for t in STAMPS)),
    "two times": timed("_start,_time", *written("2026-01-01T00:00:00Z,%Y-%m-%dT%H:%M:%SZ")),
    "parquet with lists": as_parquet(**COLUMNS, tags=[["a"], [], ["b", "c"]]),
    "clean": CLEAN,
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")
    },
    "gzip": gzip.compress(CLEAN.encode()),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "runs of spaces": CLEAN.replace(",", "   "),
    "single spaces": CLEAN.replace(",", " "),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1200", "1.200"),
    "thousands spaces": EUROPEAN.replace("1200", "1\u00a0200"),
    "thousands commas": CLEAN.replace("1200.25", '"1,200.25"'),
    "accountant's minus": CLEAN.replace("-3.125", "(3.125)"),
    "separator hint": "sep=;\n" + EUROPEAN,
    "title": "Pump 7, week 11\n\n" + CLEAN,
    "padded details": "Export,,\nRows,3,\n,,\n" + CLEAN,
    "units": CLEAN.replace("pressure\n", "pressure\nUTC,l/s,bar\n"),
    "dashes for units": CLEAN.replace("pressure\n", "pressure\n,-,-\n"),
    "groups": "when,sensors,sensors\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n \n,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "capitals and spaces": CLEAN.replace("time,", " TIME , "),
    "day first": dates(r"\1/03/2026"),
    "month first": dates(r"3/\1/2026"),
    "dotted dates": dates(r"\1.03.2026"),
    "month names": dates(r"\1 Mar 2026"),
    "zones": CLEAN.replace(" 10:", "T12:")
    .replace(",1.5", "+02:00,1.5")
    .replace(",2.", "+02:00,2."),
    "date and time apart": "date," + CLEAN.replace(" ", ","),
    "seconds since 1970": "time,débit,pressure\n"
    + "".join(f"{t // 1000},{a},{b}\n" for t, (a, b) in zip(STAMPS, ROWS, strict=True)),
    "parquet": as_parquet(time=MOMENTS, débit=[1.5, 2.5, 2.25], pressure=[1200.25, -3.125, 0.5]),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_alike_however_it_was_saved(read, form):
    assert read(SAVED[form]) == {
        "names": ("débit", "pressure"),
        "rows": ROWS,
        "stamps": STAMPS,
        "keys": [b"pump"] * 3,
    }


@pytest.mark.parametrize(
    "content",
    [
        "1.5,1200.25\n2.5,-3.125\n2.25,0.5\n",
        "  1,5  1200,25\n  2,5  -3,125\n  2,25  0,5\n",
        "0,1\n1.5,1200.25\n2.5,-3.125\n2.25,0.5\n",
        CLEAN.partition("\n")[2],
        as_numpy(np.array(ROWS, ">f4")),
        gzip.compress(as_numpy(np.asfortranarray(ROWS))),
        as_numpy(ROWS, np.savez_compressed),
        as_parquet(vector=ROWS),
    ],
    ids=range(8),
)
def test_unnamed_columns_lose_no_row(read, content):
    assert read(content)["rows"] == ROWS


def test_empty_cells_are_missing_values_even_in_the_first_row(read):
    rows = read("a,b\n,\t\n1,\nn/a,2\n#DIV/0!,3\n4,5\n")["rows"]
    np.testing.assert_array_equal(rows, [[1, np.nan], [np.nan, 2], [np.nan, 3], [4, 5]])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (HEADER + "2026-03-19 10:00:03,1,2,3\n" * 3 + "".join(LINES) * 5, "line 2: 4 cells"),
        (CLEAN + "time,pressure,débit\n" + LINES[0], "several tables, since line 5"),
        (CLEAN + '2026-03-19 10:00:03,"1,2\n' + "".join(LINES), "line 5: a quote"),
        (timed("time", *["04/03/2026 10:00"] * 3), "--date-order day-first or month-first"),
        (timed("time", *["26-03-14 10:00"] * 3), "--date-order day-first or year-first"),
        ("a;b\n1,234;5\n2,345;6\n", "--decimal"),
        ("flow\n1,5\n2,5\n", "--separator"),
        ("", "empty"),
        ("time,flow\n", "no rows"),
        ('[{"a": 1},\n{"a": 2}', "not valid JSON"),
        (gzip.compress(CLEAN.encode())[:-12], "cannot read"),
        (as_archive("zip", a=CLEAN)[:-30], "cannot read"),
        (as_numpy(np.array(ROWS))[:-8], "ends early"),
        (as_numpy(np.array([{}], object)), "save a"),
        (b"PAR1 and no more", "not a readable Parquet"),
        (bytes(range(256)) + bytes(50), "not text"),
        (gzip.compress(b"1," * 3_000_000 + b"\n") * 50, "too many columns"),
        (gzip.compress(b"\n" * 10**7) * 1000, "blank lines"),
        (gzip.compress(b"x" * 10**7) * 1000, "longer than the limit"),
        (gzip.compress(b'[{"a": 1},' + b" 1," * 10**6) * 1000, "save it as JSON Lines"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_what_is_wrong_or_ambiguous_is_named(read, content, cause):
    with pytest.raises(UserError, match=re.escape(cause)):
        read(content)


def test_a_workbook_with_one_far_cell_is_refused_before_it_is_laid_out(read):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000000"] = 1, 2
    book.save(file := io.BytesIO())
    with pytest.raises(UserError, match="too large a workbook"):
        read(file.getvalue())


def test_options_settle_what_is_ambiguous(read):
    assert (
        read(dates("04/03/2026"), date_order="day-first")["stamps"][0] == STAMPS[0] - 5 * 86_400_000
    )
    assert (
        read(CLEAN, zone=zone_named("America/New_York"))["stamps"][0] == STAMPS[0] + 4 * 3_600_000
    )
    assert read("x,y,z\n" + CLEAN, {"header_line": 2})["names"] == ("débit", "pressure")
    assert read("400,410\n1,2\n", {"header_line": 1})["names"] == ("400", "410")
    assert read("a;b\n1,234;5\n2,345;6\n", {"decimal": ","})["rows"][0] == [1.234, 5]
    assert read("flow\n1,5\n2,5\n", {"separator": ";"})["rows"] == [[1.5], [2.5]]
    assert read("поток\n1\n5\n".encode("cp1251"), {"encoding": "cp1251"})["names"] == ("поток",)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("name", ["Temp °C", "Größe", "débit m³", "niño €", "plain"])
@pytest.mark.parametrize("rows", [2, 3000])
def test_the_encoding_is_found_from_one_name(read, encoding, name, rows):
    text = f"{name},b\n" + "".join(f"{i * 7 % 13}.5,{i % 5}\n" for i in range(rows))
    assert read(text.encode(encoding))["names"] == (name, "b")


def test_a_given_encoding_outranks_what_the_bytes_suggest(read):
    text = "ÿþa,b\n1,2\n3,4\n"  # In cp1252, it begins with UTF-16's mark.
    assert read(text.encode("cp1252"), {"encoding": "cp1252"})["names"] == ("ÿþa", "b")
    assert read(CLEAN.encode("utf-8-sig"), {"encoding": "utf-8"})["names"] == ("débit", "pressure")


@pytest.mark.parametrize("shift", range(3))
def test_the_end_of_the_sample_spoils_no_encoding_and_later_bytes_are_warned_of(
    read, monkeypatch, caplog, shift
):
    monkeypatch.setattr(opening, "_SAMPLE", 4096)
    text = "débit" + "x" * shift + ",note\n" + "1.5,温度温度 ok ok\n" * 500
    found = read(text.encode() + b"2.5,\xe9\n")
    assert (found["names"][0][:5], len(found["rows"])) == ("débit", 501)
    assert "line 502 has bytes that are not utf_8" in caplog.text


def test_files_of_one_name_get_keys_of_their_own(tmp_path):
    paths = [tmp_path / folder / "0.csv" for folder in "ab"]
    for path in paths:
        path.parent.mkdir()
        path.write_text(CLEAN, "utf-8")
    found = everything(FileSource([*map(str, paths)], Format(), FileOptions()))
    assert [key for key, _, _ in found] == [b"a/0"] * 3 + [b"b/0"] * 3


@pytest.mark.parametrize("as_folder", [True, False])
def test_parts_of_one_stream_are_read_in_the_order_of_their_times(tmp_path, as_folder):
    paths = [tmp_path / f"pump-{month}.csv" for month in ("jan", "feb", "mar")]
    for path, line in zip(paths, LINES, strict=True):
        path.write_text(HEADER + line, "utf-8")
    (tmp_path / "_SUCCESS").touch()
    given = [str(tmp_path)] if as_folder else sorted(map(str, paths))
    keys, stamps, _ = zip(
        *everything(FileSource(given, Format(), FileOptions(one_stream=True))), strict=True
    )
    assert ({*keys}, [*stamps]) == ({tmp_path.name.encode() if as_folder else b"pump"}, STAMPS)

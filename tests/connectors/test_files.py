"""Files as people save them read like a clean one, or are refused with the cause."""

import gzip
import io
import re
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from connectors.errors import UserError
from connectors.files.source import FileSource
from connectors.files.table import FileOptions
from connectors.formats import Format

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


@pytest.fixture
def read(tmp_path):
    def read(content, options=None, **chosen):
        path = tmp_path / "pump.data"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        batches = list(
            FileSource([str(path)], Format(**chosen), FileOptions(**options or {})).batches
        )
        return {
            "names": batches[0].names,
            "rows": [np.frombuffer(value).tolist() for batch in batches for value in batch.values],
            "stamps": [stamp for batch in batches for stamp in batch.positions[:, 2].tolist()],
            "keys": [key for batch in batches for key in batch.keys],
        }

    return read


def as_parquet(**columns):
    parquet.write_table(pa.table(columns), file := io.BytesIO(), row_group_size=2)
    return file.getvalue()


def as_numpy(array, save=np.save):
    save(file := io.BytesIO(), array)
    return file.getvalue()


SAVED = {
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
        (CLEAN.replace("2.5", "about 2.5"), "line 3, column 'débit': 'about 2.5'"),
        (CLEAN.replace("1.5", "about 1.5"), "line 2, column 'débit': 'about 1.5'"),
        (CLEAN + "Total,6.25,1197.625\n", "line 5, column 'time'"),
        (CLEAN + "2026-03-19 10:00:03,1,2,3\n" + CLEAN.partition("\n")[2], "line 5: 4 cells"),
        (dates("04/03/2026"), "--date-order"),
        ("a;b\n1,234;5\n2,345;6\n", "--decimal"),
        ("flow\n1,5\n2,5\n", "--separator"),
        ("a,a\n1,2\n3,5\n", "two columns named 'a'"),
        ("", "empty"),
        ("time,flow\n", "no rows"),
        ('[{"a": 1},\n{"a": 2}]', "not JSON Lines"),
        (gzip.compress(CLEAN.encode())[:-12], "cannot read"),
        (as_numpy(np.array(ROWS))[:-8], "ends early"),
        (as_numpy(np.array([{}], object)), "save a"),
        (b"PAR1 and no more", "not a readable Parquet"),
        (bytes(range(256)) + bytes(50), "not text"),
    ],
    ids=range(16),
)
def test_what_is_wrong_or_ambiguous_is_named(read, content, cause):
    with pytest.raises(UserError, match=re.escape(cause)):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    assert read(dates("04/03/2026"), day_first=True)["stamps"][0] == STAMPS[0] - 5 * 86_400_000
    assert read("a;b\n1,234;5\n2,345;6\n", {"decimal": ","})["rows"][0] == [1.234, 5]
    assert read("flow\n1,5\n2,5\n", {"separator": ";"})["rows"] == [[1.5], [2.5]]
    assert read("поток\n1\n5\n".encode("cp1251"), {"encoding": "cp1251"})["names"] == ("поток",)


def test_every_column_is_accounted_for(read, caplog):
    table = "N,Pump,site,flow,spare,noise\n1,7,x,3,,1\n2,8,y,9,,1\n3,7,x,4,,1\n"
    found = read(table, key_field="pump", ignored=("NOISE", "other"))
    assert (found["names"], found["keys"]) == (("N", "flow"), [b"7", b"8", b"7"])
    assert "key: Pump; left out: site (text), spare (empty), noise (ignored)" in caplog.text
    assert "'N' looks like a row counter" in caplog.text
    assert "no column 'other'" in caplog.text


def test_a_column_that_fills_only_later_is_not_dropped_silently(read, caplog):
    read("a,late\n" + "1,\n" * 1500 + "1,2\n")
    assert "'late' was left out as empty, but has values later" in caplog.text


def test_files_of_one_name_get_keys_of_their_own(tmp_path):
    paths = [tmp_path / folder / "0.csv" for folder in "ab"]
    for path in paths:
        path.parent.mkdir()
        path.write_text(CLEAN, "utf-8")
    batches = FileSource([*map(str, paths)], Format(), FileOptions()).batches
    assert [batch.keys[0] for batch in batches] == [b"a/0", b"b/0"]

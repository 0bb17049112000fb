"""What consumers, loggers and monitoring systems print gives the readings that they had."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.errors import UserError
from connectors.files import dumps, log_lines
from connectors.files.choices import FileOptions
from connectors.files.source import FileSource
from connectors.formats import Format
from tests.support.decoding import everything

SECONDS = [1773446400, 1773446460, 1773446520]
STAMPS = [1000 * second for second in SECONDS]
DATES = [f"2026-03-14T00:0{minute}:00Z" for minute in range(3)]
# Bytes in use can pass for seconds since 1970.
SERIES = {"cpu": [1.5, None, 2.25], "mem": [1.7e9, 1.9e9, 1.8e9]}
RECORDS = [json.dumps({"cpu": cpu, "mem": mem}) for cpu, mem in zip(*SERIES.values(), strict=True)]


def pairs(first, second):
    return [*zip(first, second, strict=True)]


def frame(name, values):
    labels = {"__name__": name, "instance": "web"}
    fields = [{"name": "Time", "type": "time"}, {"name": "V", "type": "number", "labels": labels}]
    return {"schema": {"fields": fields}, "data": {"values": [STAMPS, values]}}


def each(make):
    return [make(name, values) for name, values in SERIES.items()]


def lines(pattern):
    rows = zip(DATES, STAMPS, RECORDS, *SERIES.values(), strict=True)
    return "\n".join(
        pattern.format(date=date, stamp=stamp, json=record, cpu=cpu or "", mem=mem)
        for date, stamp, record, cpu, mem in rows
    )


def cells(tmp_path, content):
    (path := tmp_path / "dump").write_text(content, "utf-8")
    found = everything(FileSource([str(path)], Format(), FileOptions()))
    return {
        (key, stamp, name, value)
        for key, stamp, row in found
        for name, value in row.items()
        if value is not None
    }


def expected(key, stamps=STAMPS):
    return {
        (key, stamp, name, value)
        for name, values in SERIES.items()
        for stamp, value in zip(stamps, values, strict=True)
        if value is not None
    }


ANSWERS = {
    "Graphite": each(
        lambda n, v: {
            "target": n,
            "tags": {"name": n, "host": "web"},
            "datapoints": pairs(v, SECONDS),
        }
    ),
    "Datadog": {
        "series": each(
            lambda n, v: {"metric": n, "scope": "host:web", "pointlist": pairs(STAMPS, v)}
        )
    },
    "OpenTSDB": each(
        lambda n, v: {"metric": n, "tags": {"host": "web"}, "dps": dict(pairs(SECONDS, v))}
    ),
    "numbers as text": each(
        lambda n, v: {"name": n, "tags": {"host": "web"}, "data": pairs(map(str, STAMPS), v)}
    ),
    "Grafana": {"results": {"A": {"frames": each(frame)}}},
}


@pytest.mark.parametrize("system", ANSWERS)
def test_an_answer_to_a_query_gives_its_series(tmp_path, system):
    assert cells(tmp_path, json.dumps(ANSWERS[system])) == expected(b"web")


def test_arrays_side_by_side_are_a_series_whichever_comes_first(tmp_path):
    results = each(lambda n, v: {"Id": "m", "Label": n, "Values": v, "Timestamps": DATES})
    assert cells(tmp_path, json.dumps({"MetricDataResults": results})) == expected(b"dump")


def test_namesakes_are_pages_of_one_series_unless_they_share_a_time(tmp_path):
    starts = (0, 1), (120, 2), (0, 3)
    document = [
        {"target": "a", "datapoints": [[value, SECONDS[0] + start + step] for step in (0, 60)]}
        for start, value in starts
    ]
    found = {(name, value) for _, _, name, value in cells(tmp_path, json.dumps(document))}
    assert found == {("a", 1), ("a", 2), ("a[series=2]", 3)}


def test_a_record_with_a_time_of_its_own_is_no_series(tmp_path):
    record = {"name": "a", "time": DATES[0], "span": DATES[:2], "ends": [1, 2]}
    found = {name for _, _, name, _ in cells(tmp_path, json.dumps([record], indent=1))}
    assert found == {"ends.0", "ends.1"}


@pytest.mark.parametrize(
    ("pattern", "key", "is_dated"),
    [
        ("pump 7\t{json}", b"pump 7", False),
        ("null\t{json}", b"dump", False),
        ("aa:bb:{json}", b"aa:bb", False),
        ("plant/7/state {json}", b"plant/7/state", False),
        ("{date} {json}", b"dump", True),
        ("[{date}] plant/7 {json}", b"plant/7", True),
        ("CreateTime:{stamp}\t{json}", b"dump", True),
        ("CreateTime:{stamp}\tPartition:0\tOffset:5\tNO_HEADERS\tpump 7\t{json}", b"pump 7", True),
        ("LogAppendTime:{stamp}\tOffset:5\tx:y,z:1\t7\t{json}", b"7", True),
        ('ts={date} msg="all \\"well\\" x=1" cpu={cpu} mem={mem}', b"dump", True),
        ("{date} cpu={cpu},mem={mem}", b"dump", True),
    ],
)
def test_a_printed_line_gives_its_key_time_and_record(tmp_path, pattern, key, is_dated):
    assert cells(tmp_path, lines(pattern)) == expected(key, STAMPS if is_dated else [None] * 3)


@pytest.mark.parametrize(
    "table", ['load\tnote\n1\t{"a": 1}\n7\t{"a": 2}\n2\t{"a": 3}', "1\tnull\n7\tnull\n2\tnull"]
)
def test_a_table_with_a_column_of_json_stays_a_table(tmp_path, table):
    assert {value for *_, value in cells(tmp_path, table)} == {1, 7, 2}


_WORDS = st.sampled_from(
    [
        *("target", "name", "tags", "scope", "schema", "fields", "data", "values", "type", "time"),
        *("number", "string", "labels", "metric", "results", "series", "columns", "", "a:b"),
    ]
)
_LEAVES = st.none() | st.floats(0, 9) | st.sampled_from([*SECONDS, *DATES]) | _WORDS
_TREES = st.recursive(_LEAVES, lambda inner: st.lists(inner) | st.dictionaries(_WORDS, inner))


def damaged(node, data):
    """With one part replaced."""
    if isinstance(node, dict | list) and node and data.draw(st.integers(0, 5)):
        place = data.draw(st.sampled_from([*node] if isinstance(node, dict) else range(len(node))))
        node[place] = damaged(node[place], data)
        return node
    return data.draw(_TREES)


@given(st.sampled_from([*ANSWERS.values()]), st.data())
def test_a_damaged_answer_still_gives_messages_for_the_format_to_judge(answer, data):
    try:
        messages = dumps.from_documents("answer", [damaged(json.loads(json.dumps(answer)), data)])
    except UserError:
        return  # Nothing is left of its data.
    for message in messages:
        json.loads(message.value)


@given(st.lists(st.sampled_from([*'\t =:,"\\{}[]1a', "null", "Offset:1\t", DATES[0], RECORDS[0]])))
def test_a_damaged_line_is_never_read_as_more_than_it_holds(parts):
    line = "".join(parts)
    if read := log_lines.reader_for([line]):
        message = read(1, line, None)
        assert (message.key or b"").decode() in line
        assert line.endswith(message.value.decode()) or all(
            f"{name}=" in line for name in json.loads(message.value)
        )

"""Each folder of tests/inputs has an input, and a case.toml with its flags and the right result.

flags         Those of `gsr replay`.
says          Text that it must print.
fails         Whether it must end with an error.
follows_hint  Whether it must give one hint, whose flags then give the event.
[event]       The only event: when it `began`, and perhaps its leading `channel` and its `key`.
"""

import json
import re
import shlex
import tomllib
from pathlib import Path

import pytest

from connectors import times
from tests.support.site import gsr

CASES = sorted((Path(__file__).parents[1] / "inputs").iterdir())


def replay(*words):
    done = gsr("replay", *words)
    return done.returncode, [*map(json.loads, done.stdout.splitlines())], done.stderr


@pytest.mark.usefixtures("epochs")
@pytest.mark.parametrize("folder", CASES, ids=lambda folder: folder.name)
def test_an_input_gives_its_right_result(folder):
    case, (path,) = tomllib.loads((folder / "case.toml").read_text()), folder.glob("input.*")
    status, events, said = replay(path, *shlex.split(case.get("flags", "")))
    assert (status, "Traceback" in said) == (case.get("fails", False), False), said
    assert case.get("says", "") in said
    if case.get("follows_hint"):
        (flags,) = re.findall(r"(?:read them with|: give) (--.*)", said)
        status, events, said = replay(path, *shlex.split(flags))
        assert (status, "warning" in said) == (0, False), said
    if wanted := case.get("event"):
        (event,) = events
        found = {"key": event["key"], "channel": event["channels"][0]["name"]}
        began = times.to_milliseconds(event["change"]["timestamp"])
        assert began == pytest.approx(times.to_milliseconds(wanted.pop("began")), abs=120_000)
        assert (event["kind"], wanted.items() <= found.items()) == ("mean", True), found

"""The same records as a file for `--history` and as named JSON in a topic."""

import json

NAMES = [f"c{c}" for c in range(6)]
START = 1_790_000_000


def write_history(path, streams, end, names=NAMES):
    lines = [
        ",".join(map(str, [key, START + 10 * t, *rows[t]]))
        for t in range(end)
        for key, rows in streams.items()
    ]
    path.write_text("\n".join([",".join(["host", "time", *names]), *lines]) + "\n")
    return ["--history", path, "--key-field", "host"]


def send_named(site, streams, start, end):
    site.send(
        (
            key,
            json.dumps(
                {"host": key, "time": START + 10 * t, **dict(zip(NAMES, rows[t], strict=True))}
            ),
        )
        for t in range(start, end)
        for key, rows in streams.items()
    )

"""Every speed and memory figure of docs/performance.md. It takes about a quarter of an hour."""

import argparse
import itertools

from benchmarks import behaviour, kernels, throughput
from benchmarks.tables import print_table
from tests.support.broker import running_broker

RATIOS = {
    "kernels": lambda _: kernels.measure(),
    "json": throughput.json_against_peer,
    "packed": throughput.packed_against_bare_loop,
    "keys": throughput.many_keys_against_few,
}
FIGURES = {
    "latency": behaviour.latency_and_idling,
    "start": behaviour.starting,
    "pause": lambda _: kernels.warm_up_pauses(),
    "snapshots": behaviour.snapshots,
    "soak": behaviour.soak,
    "files": lambda _: behaviour.streaming_files(),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[*RATIOS, *FIGURES], help="run these parts")
    only = parser.parse_args().only
    with running_broker() as broker:
        print(f"Kafka runs on {broker.description}")
        for headings, parts in (
            (["Measure", "Sides", "Result", "Target"], RATIOS),
            (["Measure", "Result"], FIGURES),
        ):
            chosen = (part(broker) for name, part in parts.items() if not only or name in only)
            print_table(headings, itertools.chain.from_iterable(chosen))


if __name__ == "__main__":
    main()

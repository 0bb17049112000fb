from datetime import timedelta

import bytewax.operators as op
from bytewax import testing
from bytewax.dataflow import Dataflow
from bytewax.recovery import RecoveryConfig, init_db_dir

from dataflows import detect_changes
from gsr_core import Detector, Settings
from tests.support.fleet import fleet


def test_it_recovers_and_reports_bad_vectors(tmp_path):
    streams, found, refused = fleet(keys=3), [], []
    items = [(key, rows[t].tolist()) for t in range(1000) for key, rows in streams.items()]
    items[1400:1400] = [("key-0", [1.0]), ("key-1", "text"), testing.TestingSource.EOF()]
    flow = Dataflow("own")
    vectors = op.input("in", flow, testing.TestingSource(items, batch_size=50))
    changes = detect_changes("gsr", vectors, Settings(), lambda vector, _: refused.append(vector))
    op.output("out", changes, testing.TestingSink(found))
    init_db_dir(tmp_path, 1)
    for _ in range(2):
        testing.run_main(
            flow, epoch_interval=timedelta(seconds=10), recovery_config=RecoveryConfig(tmp_path)
        )
    assert (
        found
        == [(key, change) for key, rows in streams.items() for change in Detector().update(rows)]
        != []
    )
    assert refused == [[1.0], "text"]

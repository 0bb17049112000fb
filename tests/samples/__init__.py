"""State as each format version stored it. These files are never made again, only added to.

Most come from the first rows of `tests.support.fleet.stream(0)`. `detector-vN-NAME-ROWS.bin` is
`Detector.to_bytes()` after ROWS rows. `folder-vN.tar.gz` is the state folder of `gsr run` after
450 of them under the key "pump", in partition 0 of the topic "readings", whose id it was not told.

In `unseen` the last channel was always missing, and `nightly` is `streams.nightly(8, 8, 25)`.
`faulty` and `shop` have the rows of `tests.support.stored_faults`. So has `open-key-vN.bin`: a key,
and the ids of the two events that it had open.
`timed-keys-vN.bin` has keys under the settings of event time: see test_stored_clocks.py.
`paused-mate-v2.bin` has two such keys, of which one had paused: see there too.
`week-vN.bin` has a key with a calendar, and its week's row: see test_week.py.
"""

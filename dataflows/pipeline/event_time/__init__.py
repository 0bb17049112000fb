"""Event time: watermarks, tumbling windows and timers. docs/time.md is the user's view of it.

There are three clocks. All count milliseconds of event time, and none reads the wall clock.

- A **partition's clock** (`partition_clock`) is the median time of the partition's keys. The source
  attaches it to every reading. It measures for how long a key has been absent.
- A **key's clock** (`key_clock`) is the key's own newest time, and acts as a per-key watermark. It
  closes the key's **tumbling windows** (`intervals`). They are called intervals throughout, to keep
  them apart from the detector's scanning windows.
- The **watermark** (`watermark`) says how far all partitions have been read.

A key that must act without a further reading, to close its last interval, to report `silence` or
for its `expiry`, sets a **timer** (`timers`) on the watermark.

What a key decides depends on its readings alone. The watermark only lets it decide before its next
reading comes, so a live job, a restarted one and a replay agree.
"""

"""The stages that a key's readings pass, in this order. Each hands its output to the next.

1. `windowing`      under --every, makes one row of each interval's readings.
2. `silence_check`  under --silent-after, reports the gaps between rows.
3. `expiry_check`   under --key-expiry, starts the key afresh after a long gap.
4. `fitting`        fits each row to the key's channels, and refuses what does not fit.
5. `differencing`   turns counters into their increases.
6. `detection`      gives the rows to the detector.
7. `reporting`      turns the detector's changes into events.

A stage is a module with a function `receive`. It keeps all its state in the `LiveKey` that it is
given, and appends events and dead letters to `out`. No result depends on where a batch ends.
"""

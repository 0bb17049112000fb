"""The one dataflow (`flow`). `routing` makes a batch for each key, which passes the `stages`."""

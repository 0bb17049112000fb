"""Streams records from files as people save them.

`opening` gives bytes or text. `delimited` and `binary` make a `Table` of them, `columns` decides
what each column is for, and `source` turns it all into the batches that Kafka would have given.
"""

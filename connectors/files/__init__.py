"""Streams records from files, however they were saved.

`opening` and `archives` give bytes or text. A file then holds either messages, which `messages`
passes to a format's decoder, or a `Table`, which `columns` and `table_rows` turn into readings.
`source` is the entry point.
"""

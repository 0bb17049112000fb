"""The stateful step: `logic` is a key's life in Bytewax, `stream` its records' way to events."""

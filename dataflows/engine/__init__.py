"""All that relies on how Bytewax works inside: its tables, its sockets, its epochs and its panics.

The rest of the project uses only its public interface. Before the pin moves, check each file here
against the new release. tests/dataflows/test_engine.py fails until that has been done.
"""

VERSION = "0.21.1"
"""The release that this package was written against."""

"""Record formats: each turns a value's bytes into a `Reading`."""

from connectors.errors import UserError
from connectors.formats.base import Decoder, Format
from connectors.formats.json import JsonDecoder
from connectors.formats.packed import PackedDecoder

__all__ = ["Decoder", "Format", "make_decoder"]


def make_decoder(chosen: Format) -> Decoder:
    if chosen.name == "json":
        return JsonDecoder(chosen)
    if chosen.name != "avro":
        return PackedDecoder(chosen)
    try:
        from connectors.formats.avro import AvroDecoder
    except ImportError:
        raise UserError("Avro needs an extra: install gsr-stream with [avro]") from None
    return AvroDecoder(chosen)

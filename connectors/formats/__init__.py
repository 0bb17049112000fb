"""Record formats: each turns messages into `Readings`, by the same rules for topics and files."""

from connectors.errors import UserError
from connectors.formats.base import Decoder
from connectors.formats.choices import Format
from connectors.formats.collectd import CollectdDecoder
from connectors.formats.influx import InfluxDecoder
from connectors.formats.json import JsonDecoder
from connectors.formats.otlp import OtlpDecoder
from connectors.formats.packed import PackedDecoder
from connectors.formats.prometheus import PrometheusDecoder
from connectors.formats.telegraf import TelegrafDecoder

__all__ = ["Decoder", "Format", "make_decoder"]

_DECODERS: dict[str, type[Decoder]] = {
    "json": JsonDecoder,
    "float32": PackedDecoder,
    "float64": PackedDecoder,
    "otlp": OtlpDecoder,
    "prometheus": PrometheusDecoder,
    "telegraf": TelegrafDecoder,
    "influx": InfluxDecoder,
    "collectd": CollectdDecoder,
}


def make_decoder(chosen: Format) -> Decoder:
    try:
        if chosen.name == "avro":
            from connectors.formats.avro import AvroDecoder

            return AvroDecoder(chosen)
        if chosen.name == "protobuf":
            from connectors.formats.protobuf import ProtobufDecoder

            return ProtobufDecoder(chosen)
    except ImportError:
        raise UserError(f"this format needs an extra: install gsr-stream[{chosen.name}]") from None
    return _DECODERS[chosen.name](chosen)

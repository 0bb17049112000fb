"""prometheus-kafka-adapter's JSON: one sample, with its series' labels."""

from typing import Any

from connectors.formats.base import Memo, Reading
from connectors.formats.cells import to_key
from connectors.formats.choices import Format
from connectors.formats.documents import read_each
from connectors.formats.json import parse_json
from connectors.formats.series import Series, SeriesDecoder
from connectors.records import UnusableError


class PrometheusDecoder(SeriesDecoder):
    repeats_readings = True  # Remote write sends a batch again until it is acknowledged.

    def __init__(self, chosen: Format) -> None:
        super().__init__(chosen)
        self._jobs: Memo[tuple[bytes | None, str, str], Any] = Memo()

    def read(self, value: bytes, found: list[Reading]) -> None:
        documents = parse_json(value)
        samples = [s for each in documents for s in (each if type(each) is list else [each])]
        read_each(samples or [None], self._read_sample, found)

    def _read_sample(self, sample: Any, found: list[Reading]) -> None:
        try:
            labels, cell = sample["labels"], sample["value"]
            name = str(sample.get("name") or labels["__name__"])
            series = self.known.get(identity := (name, *labels.items()))
        except (TypeError, KeyError, AttributeError):
            raise UnusableError(
                "undecodable", "it lacks a sample's name, labels or value"
            ) from None
        series = series or self.remember(identity, self._series(name, labels), 2 + len(labels))
        self.add(series, (name,), [cell], sample.get("timestamp"), found)

    def _series(self, name: str, labels: dict[str, Any]) -> Series:
        """`instance` and `job` say where a series was scraped.

        The other labels say what it measures.
        """
        own = {label: value for label, value in labels.items() if label != "__name__"}
        if self.format.key_fields:
            return self.tagged("", own)
        origin = self.origin_of(self.drop_labels(own))
        label_set = self.label_sets.of(own, {})
        instance, job = own.pop("instance", None), own.pop("job", None)
        series = Series(to_key(instance or job) or None, "", self.suffix(own), origin, label_set)
        identity = series.key, name, series.after
        if self._jobs.get(identity, job) != job:
            self.recommend(
                f"several jobs have the series {name} for one instance, and these are read as one: "
                "give --key-field instance --key-field job"
            )
        self._jobs.keep(identity, job, 4, len(name) + len(series.after))
        return series

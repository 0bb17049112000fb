"""Reads files, folders and archives as one sequence of readings."""

import dataclasses
import itertools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from connectors import times
from connectors.errors import UserError, log, unlogged
from connectors.files import archives, messages, ordering
from connectors.files.binary import read_binary
from connectors.files.choices import FileOptions
from connectors.files.columns import plan_columns
from connectors.files.delimited import read_delimited
from connectors.files.dumps import Message
from connectors.files.opening import COMPRESSED_ENDINGS, STDIN, Opened, opening
from connectors.files.table import Table
from connectors.files.table_rows import table_readings
from connectors.formats import Decoder, Format, make_decoder
from connectors.formats.adviser import adviser_of
from connectors.formats.choices import SERIES_FORMATS
from connectors.names import fold
from connectors.records import ABSENT, Decoded

Content = Table | tuple[str, Iterator[Message]]
"""A table, or messages and their format."""


class FileSource:
    """Each file or folder is one key, unless its records bring their own."""

    def __init__(self, paths: Sequence[str], chosen: Format, options: FileOptions) -> None:
        for path in paths:
            if path != STDIN and not Path(path).exists():
                raise UserError(f"{path} is not a file or a folder: check the path")
        self._chosen, self._options = chosen, options
        self._decoders: dict[str, Decoder] = {}
        self._spellings: dict[bytes, dict[str, str]] = {}
        self._described: set[str] = set()
        streams = [archives.files_in(Path(p)) if Path(p).is_dir() else [p] for p in paths]
        keys = _keys_for(paths)
        if options.one_stream and len(paths) > 1:
            streams, keys = [[path for stream in streams for path in stream]], [_shared_key(paths)]
        self.total = sum(Path(p).stat().st_size for s in streams for p in s if p != STDIN)
        self.done = self._finished = 0
        # Reading ahead raises errors early, and shows what kind of file the first one is.
        self.first, self.blocks = ordering.peek(
            block
            for stream, key in zip(streams, keys, strict=True)
            for block in self._read_stream(stream, os.fsencode(key))
        )
        self.decoder = next(iter(self._decoders.values()), None) or self._decoder("json")

    def usual_interval(self) -> int:
        """The readings' spacing in milliseconds, which long form uses if --every is absent."""
        chosen = self.decoder.format
        if not (self.first and chosen.is_long):
            return 0
        needs_intervals = chosen.name == "otlp" or bool(chosen.dropped_labels)
        if step := ordering.usual_step(self.first, needs_intervals):
            text = times.duration_text(step)
            log.info("its series are gathered into a row for every %s: see --every", text)
        return step

    def _read_stream(self, paths: list[str], key: bytes) -> Iterator[Decoded]:
        if len(paths) > 1:
            starts = [self._first_time(path) for path in paths]
            paths = (
                paths
                if ABSENT in starts
                else [p for _, _, p in sorted(zip(starts, itertools.count(), paths))]
            )
        _, blocks = ordering.peek(block for path in paths for block in self._read_file(path, key))
        is_long = self._chosen.name_fields or self._decoders.keys() & set(SERIES_FORMATS)
        is_sorted = is_long and not self._options.keeps_messages
        return ordering.series_together(paths[0], blocks) if is_sorted else blocks

    def _read_file(self, path: str, key: bytes) -> Iterator[Decoded]:
        with opening(path) as opened:
            for member, is_workbook in archives.unpacked(opened):
                content = read_content(member, is_workbook, self._chosen, self._options)
                blocks = self._readings(member.name, content, key)
                is_ordered = not self._options.keeps_messages
                for block in ordering.oldest_first(member.name, blocks) if is_ordered else blocks:
                    self.done = self._finished + opened.bytes_read
                    yield block
        self._finished += Path(path).stat().st_size if path != STDIN else 0

    def _first_time(self, path: str) -> int:
        if not Path(path).is_file():
            return ABSENT  # A pipe can be read only once.
        with unlogged():
            options = dataclasses.replace(self._options, one_stream=False)
            first = FileSource([path], self._chosen, options).first
        return int(first.positions[0, 2]) if first else ABSENT

    def _readings(self, name: str, content: Content, key: bytes) -> Iterator[Decoded]:
        if not isinstance(content, Table):
            form, found = content
            if form not in (self._chosen.name, "json"):
                self._describe(name, "it holds series, which are read by their names and tags")
            return map(adviser_of(self._decoder(form)).decode, messages.in_batches(found, key))
        plan = plan_columns(content, self._chosen)
        if self._describe(name, plan.describe(content)):
            for warning in plan.warnings:
                log.warning("%s: %s", name, warning)
        names = content.names
        if len(set(map(fold, names))) == len(names):
            # A key may continue in a file that spells its columns differently.
            spellings = self._spellings.setdefault(b"" if plan.keys else key, {})
            names = [spellings.setdefault(fold(each), each) for each in names]
        return table_readings(content, plan, self._chosen, key, names, self._recommend)

    def _recommend(self, flags: str) -> None:
        self._decoder(next(iter(self._decoders), "json")).recommend(flags)

    def _describe(self, name: str, description: str) -> bool:
        if is_new := description not in self._described:
            self._described.add(description)
            log.info("%s: %s", name, description)
        return is_new

    def _decoder(self, form: str) -> Decoder:
        if form not in self._decoders:
            chosen = dataclasses.replace(self._chosen, name=form, has_intervals=True)
            self._decoders[form] = make_decoder(chosen)
        return self._decoders[form]


def read_content(
    opened: Opened, is_workbook: bool, chosen: Format, options: FileOptions
) -> Content:
    if is_workbook:
        from connectors.files.workbooks import read_workbook

        return read_workbook(opened, options, chosen.max_channels)
    if table := read_binary(opened, chosen.max_channels):
        return table
    if frames := messages.otlp_frames(opened, chosen.max_record_bytes):
        return "otlp", frames
    blocks = opened.blocks(options.encoding)
    head = next(blocks, None)
    if head is None:
        raise UserError(f"{opened.name} is empty")
    return messages.find_messages(opened.name, head, blocks, chosen) or read_delimited(
        opened.name, itertools.chain([head], blocks), options, chosen.max_channels
    )


def _keys_for(paths: Sequence[str]) -> list[str]:
    """Each file's name without its ending, with as many folders as it takes to tell them apart."""
    files = [Path(os.path.abspath("stdin" if path == STDIN else path)) for path in paths]  # noqa: PTH100
    bare = [file if file.is_dir() else _without_ending(file) for file in files]
    for candidates in (bare, files):
        for depth in range(1, max(len(file.parts) for file in files) + 1):
            keys = ["/".join(file.parts[-depth:]) for file in candidates]
            if len(set(keys)) == len(keys):
                return keys
    raise UserError("a file is named twice: give each once")


def _without_ending(file: Path) -> Path:
    is_compressed = file.suffix.lower() in COMPRESSED_ENDINGS
    return (file.with_suffix("") if is_compressed else file).with_suffix("")


def _shared_key(paths: Sequence[str]) -> str:
    """One key for all files: the common prefix of their names, or else their folder's name."""
    names = [Path(path).name for path in paths]
    start = os.path.commonprefix(names).rstrip("0123456789-_. ")  # noqa: RUF071
    return start or Path(paths[0]).absolute().parent.name or "stream"

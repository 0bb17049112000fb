"""The files in a folder, a zip or a tar."""

import re
import tarfile
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePath

from connectors.errors import UserError, log
from connectors.files.opening import Opened

_NO_DATA = (".crc", ".md", ".html", ".htm", ".pdf", ".png", ".jpg", ".py", ".ini", ".db", ".toml")
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def files_in(folder: Path) -> list[str]:
    names = (path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    if not (found := _data_files(str(folder), names)):
        raise UserError(f"the folder {folder} has no data files")
    return [str(folder / name) for name in found]


def unpacked(opened: Opened) -> Iterator[tuple[Opened, bool]]:
    """The file itself or its members, each with whether it is a workbook."""
    if opened.head[257:262] == b"ustar":
        with opened.seekable() as file, tarfile.open(fileobj=file, mode="r:") as tar:
            for name in _data_files(opened.name, (each.name for each in tar if each.isfile())):
                if member := tar.extractfile(name):
                    yield from _unzipped(Opened(f"{opened.name}/{name}", member), False)
    else:
        yield from _unzipped(opened, True)


def _unzipped(opened: Opened, may_be_archive: bool) -> Iterator[tuple[Opened, bool]]:
    if not opened.head.startswith(b"PK\3\4"):
        yield opened, opened.head.startswith(b"\xd0\xcf\x11\xe0")
        return
    with opened.seekable() as file, zipfile.ZipFile(file) as archive:
        if _WORKBOOK_PARTS.intersection(archive.namelist()):
            file.seek(0)
            yield Opened(opened.name, file), True
            return
        names = _data_files(opened.name, (n for n in archive.namelist() if not n.endswith("/")))
        if not may_be_archive or not names:
            raise UserError(f"{opened.name} holds no data file, or lies in another archive")
        if len(names) > 1 and names[0].endswith(".npy"):
            raise UserError(f"{opened.name} holds several arrays: save one as .npy")
        for name in names:
            try:
                member = archive.open(name)
            except (RuntimeError, NotImplementedError) as error:
                raise UserError(f"cannot read {opened.name} ({error}): unpack it first") from None
            with member:
                yield from _unzipped(Opened(f"{opened.name}/{name}", member), False)


def _data_files(place: str, names: Iterable[str]) -> list[str]:
    """Leave out hidden files, Spark's markers and notes, and sort part-2 before part-10."""
    found = []
    for name in names:
        path = PurePath(name)
        if any(part.startswith((".", "_", "~$")) for part in path.parts):
            continue
        if path.suffix.lower() in _NO_DATA or path.stem.upper() in ("README", "LICENSE"):
            log.info("%s: left out %s", place, name)
        else:
            found.append(name)
    return sorted(found, key=lambda name: re.sub(r"\d+", lambda m: m[0].zfill(12), name))

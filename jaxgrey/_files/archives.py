"""Unpacks gzip and zip files, within the limit on their size."""

import contextlib
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator

from jaxgrey._files.notes import MAX_UNPACKED_BYTES, within

MOST_MEMBERS = 200
_ERRORS = OSError, EOFError, RuntimeError, ValueError, OverflowError
_TABLE = re.compile(r"(?!__MACOSX).*\.(csv|tsv|txt|tab|dat|xlsx|parquet)", re.I)
_ABOUT = re.compile(r"meta.?data|readme|licen[cs]e", re.I)


@contextlib.contextmanager
def damaged(kind: str) -> Iterator[None]:
    """Turn the errors of a damaged archive into one that says so."""
    try:
        yield
    except (*_ERRORS, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise ValueError(f"the file is not a readable {kind} ({error})") from None


def without_gzip(data: bytes) -> bytes:
    """Unpack a gzip file. Any other data is returned as it is."""
    if not data.startswith(b"\x1f\x8b"):
        return data
    size = 0
    with damaged("gzip file"), gzip.open(io.BytesIO(data)) as stream:  # count first, so that a refusal takes no memory
        while chunk := stream.read(2**22):
            within(size := size + len(chunk), MAX_UNPACKED_BYTES, "bytes when unpacked")
        return gzip.decompress(data)


def opened(data: bytes) -> zipfile.ZipFile:
    """Open a zip file and check the sizes that it declares. No member can unpack to more than its declared size."""
    with damaged("xlsx workbook or zip file"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    within(sum(member.file_size for member in archive.infolist()), MAX_UNPACKED_BYTES, "bytes when unpacked")
    return archive


def tables_in(archive: zipfile.ZipFile) -> list[str]:
    """The members that may hold the data. Those that are named as notes are left out if there are others."""
    names = [name for name in archive.namelist() if _TABLE.fullmatch(name)]
    within(len(names), MOST_MEMBERS, "tables")
    return [name for name in names if not _ABOUT.search(name)] or names

"""The file format of `save` and `load`: a zip archive with `contents.json` and one `.npy` file for each array."""

import io
import json
import math
import os
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxgrey._files.writer import replacing
from jaxgrey._model.options import whole
from jaxgrey._saving.encoding import Decoder, Encoder, NotGiven

FORMAT = 2
CONTENTS = "contents.json"
MOST_BYTES = 2**32
# The exceptions that reading a damaged file can raise. `load` turns each of them into a `ValueError`.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    RuntimeError,
    OverflowError,
    LookupError,
    AttributeError,
    TypeError,
    ValueError,
    ArithmeticError,
    SyntaxError,
    tokenize.TokenError,
)


def save(path: str | os.PathLike[str], thing: object) -> None:
    """Save a model, a fit or the fits of a frame to a file that every later release of jaxgrey can open.

    The file holds numbers and names, but no code. If the model contains a function or a class of your own, only its
    name is stored, and you must pass it to `load` as `given`. If saving fails, any existing file is left unchanged.

    Args:
        path: the file to write. By convention its name ends in `.jaxgrey`.
        thing: a model, a `Fit` or a `FrameFit`, or a list or dict of them. Results such as a `Study` can be saved too.

    Examples:
        >>> import pathlib, tempfile
        >>> path = pathlib.Path(tempfile.mkdtemp()) / "model.jaxgrey"
        >>> jg.save(path, jg.Grey(background=0.4))
        >>> float(jg.load(path).background)
        0.4
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"the path comes first, and what is to be saved second; got {type(path).__name__} as the path")
    encoder = Encoder()
    encoded = encoder(thing)
    if isinstance(encoded, dict) and "given" in encoded:
        raise TypeError(f"expected a model, a Fit or a FrameFit; got {type(thing).__name__}")
    contents = {"format": FORMAT, "needs": list(encoder.given), "thing": encoded}
    with replacing(Path(path)) as stream, zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(zipfile.ZipInfo(CONTENTS), json.dumps(contents, allow_nan=False), zipfile.ZIP_DEFLATED)
        for index, array in enumerate(encoder.arrays):
            with archive.open(f"{index}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array, order="C"), (1, 0), allow_pickle=False)


def _read_array(archive: zipfile.ZipFile, index: int) -> np.ndarray:
    """Read one array. Its memory is that of its entry, whatever size its header claims."""
    content = _read(archive, f"{index}.npy")
    np.lib.format.read_magic(member := io.BytesIO(content))
    shape, _, dtype = np.lib.format.read_array_header_1_0(member)
    if dtype.kind not in "biufcMmU" or math.prod(shape) * dtype.itemsize != len(content) - member.tell():
        raise ValueError(f"{index}.npy is not the array that it claims to be")
    return np.frombuffer(content, dtype, offset=member.tell()).reshape(shape).copy()


def _read(archive: zipfile.ZipFile, name: str) -> bytes:
    """Read an entry up to its stated size. Its checksum is verified before anything parses it."""
    with archive.open(name) as member:
        return member.read(archive.getinfo(name).file_size)


def _once_each(archive: zipfile.ZipFile) -> Callable[[int], np.ndarray]:
    """Return a function that reads an array by its index, and that refuses to read the same array twice.

    Otherwise a small file could use any amount of memory, by referring to one array many times.
    """
    unread = {entry.filename for entry in archive.infolist()}

    def read(index: int) -> np.ndarray:
        unread.remove(f"{index}.npy")
        return _read_array(archive, index)

    return read


def _by_name(given: Mapping[str, Any] | Iterable[Any] | Any) -> Mapping[str, Any]:
    """Convert the `given` argument of `load` to a mapping from names to functions and classes."""
    if isinstance(given, Mapping):
        return given
    return {getattr(one, "__name__", ""): one for one in (given if isinstance(given, list | tuple | set) else [given])}


def _refusal(contents: dict[str, Any], given: Mapping[str, Any]) -> str | None:
    """Explain why an undamaged file cannot be loaded with what was given, or return `None` if it can."""
    if contents["format"] > FORMAT:
        return f"is in format {contents['format']}, but this jaxgrey reads formats up to {FORMAT}. Upgrade jaxgrey"
    if missing := [name for name in contents["needs"] if name not in given]:
        example = ", ".join(f"{name!r}: ..." for name in missing)
        return (
            f"holds no code, so it needs your own {', '.join(missing)} again. Pass what the model was made with, as in "
            f"jg.load(path, given={{{example}}})"
        )
    return None


def load(
    path: str | os.PathLike[str], given: Mapping[str, object] | Iterable[object] = (), *, max_bytes: int = MOST_BYTES
) -> object:
    """Load a file that `save` wrote. No code from the file is run, so it is safe to open a file that you were sent.

    Args:
        path: the file to read.
        given: the functions and classes of your own that the model contains, as a list or as a dict by name. A lambda
            is named after the argument that it was passed as, such as `"terms"`. If one is missing, the error message
            gives its name. A function that returns different values from the original is refused.
        max_bytes: the largest size, after decompression, that the file may have.

    Returns:
        The object that was saved.

    Raises:
        ValueError: the file is damaged, is too large, has a newer format, or needs something that was not given.

    Examples:
        >>> import pathlib, tempfile
        >>> def root(t):
        ...     return t**0.5
        >>> path = pathlib.Path(tempfile.mkdtemp()) / "fit.jaxgrey"
        >>> jg.save(path, jg.fit(jg.Grey(jg.Basis(root)), [10, 12, 13, 15, 16, 18]))
        >>> jg.load(path, given=[root])
        Fit(Grey, shape=())
    """
    named, max_bytes = _by_name(given), whole("max_bytes", max_bytes, 1)
    with open(path, "rb") as stream:
        try:
            with zipfile.ZipFile(stream) as archive:
                if (size := sum(entry.file_size for entry in archive.infolist())) > max_bytes:
                    refusal: str | None = (
                        f"unpacks to {size:,} bytes. If you expect that, raise max_bytes from {max_bytes:,}"
                    )
                elif (refusal := _refusal(contents := json.loads(_read(archive, CONTENTS)), named)) is None:
                    return Decoder(_once_each(archive), named)(contents["thing"])
        except NotGiven:
            raise
        except (*_DAMAGE, OSError) as error:
            raise ValueError(f"{path} is damaged, or was not written by jg.save: {error}") from error
    raise ValueError(f"{path} {refusal}")

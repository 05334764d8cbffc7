"""Reading and writing users' text files: the one place that decides on an encoding."""

from __future__ import annotations

import codecs
import os
import re
from collections.abc import Iterable
from pathlib import Path

from tcelang.errors import TceError

STANDARD_OUTPUT = "-"

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: Path) -> str:
    """The text of a file, with Unix line ends.

    Everything that carries meaning in our formats is ASCII. So bytes from a legacy code page become
    U+FFFD, which does no harm in a comment and which the parsers refuse anywhere else.
    """
    try:
        data = path.read_bytes()
    except OSError as error:
        raise TceError(f"cannot read {path}: {error.strerror}") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    text = data.decode(encoding, errors="replace")
    if "\0" in text:
        raise TceError(
            f"{path} is not text, or is UTF-16 without a byte-order mark", hint="Save it as UTF-8."
        )
    return unix_lines(text)


def unix_lines(text: str) -> str:
    return re.sub("\r\n?", "\n", text)


def require_writable(name: str, sources: Iterable[str | Path]) -> None:
    """Refuse, before the work, an output that cannot be written or is one of the files that are read."""
    if name == STANDARD_OUTPUT:
        return
    path = Path(name)
    if os.path.isdir(path):
        raise TceError(f"cannot write {name!r}: it is a folder")
    if not os.path.isdir(path.parent):
        raise TceError(f"cannot write {name}: there is no folder {path.parent}")
    for source in sources if os.path.isfile(path) else ():
        if os.path.isfile(source) and path.samefile(source):
            raise TceError(f"writing {name} would overwrite the input {source}", hint="Choose another name.")
    if not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
        raise TceError(f"cannot write {name}: permission denied")


def write_text(name: str, text: str) -> None:
    """Write a file in UTF-8, or with the name `-` write to standard output."""
    if name == STANDARD_OUTPUT:
        print(text, end="", flush=True)
        return
    try:
        Path(name).write_text(text, encoding="utf-8", errors="backslashreplace")
    except OSError as error:
        raise TceError(f"cannot write {name}: {error.strerror}") from None

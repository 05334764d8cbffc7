"""The Python calls: load, compile and run a program."""

from __future__ import annotations

import os

from tcelang.ir.program import Program
from tcelang.language.checker import check
from tcelang.language.sources import find_file, statements_of
from tcelang.text import read_text, unix_lines


def parse(text: str) -> Program:
    """Parse and check the text of a program."""
    return check(statements_of(unix_lines(text), None))


def load(file: str | os.PathLike[str]) -> Program:
    """Parse and check a file, given by its path or by a bundled name such as "ccsd.tce"."""
    path = find_file(os.fspath(file))
    return check(statements_of(read_text(path), path))

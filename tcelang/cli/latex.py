"""The `latex` command: a file's equations, with those of the files that it uses, as LaTeX."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from tcelang.algebra.differentiate import differentiate
from tcelang.errors import TceError
from tcelang.language.checker import check
from tcelang.language.latex import typeset
from tcelang.language.sources import find_file, statements_of
from tcelang.text import read_text


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a path, or a bundled name such as ccsd.tce")
    parser.add_argument("-o", "--output", metavar="FILE", help="write here, and not to standard output")
    parser.add_argument("--fragment", action="store_true", help="only the body, for a document of your own")


def latex(options: Namespace) -> int:
    path = find_file(options.file)
    statements = list(statements_of(read_text(path), path))
    text = typeset(statements, differentiate(check(statements)), options.fragment)
    if options.output is None:
        print(text, end="")
        return 0
    try:
        Path(options.output).write_text(text, encoding="ascii")
    except OSError as error:
        raise TceError(f"cannot write {options.output}: {error.strerror}") from None
    return 0

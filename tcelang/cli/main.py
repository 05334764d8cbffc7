"""The entry point: dispatch a command, and turn what goes wrong into a message and an exit status."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence

from tcelang.cli.arguments import build_parser
from tcelang.cli.catalogue import check, list_bundled
from tcelang.cli.job import plan, run
from tcelang.errors import TceError

BAD_INPUT = 2
INTERRUPTED = 130
BROKEN_PIPE = 141


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    try:
        return {"run": run, "plan": plan, "check": check, "list": list_bundled}[options.command](options)
    except TceError as error:
        print(error, file=sys.stderr)
        return BAD_INPUT
    except MemoryError:
        print("out of memory; `tcelang plan` shows what the job needs", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        # The reader has gone. Python would otherwise fail again as it flushes on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE

"""A language for sparse and symmetric tensor contractions, and the engine that runs it.

The names in `__all__` are the public interface. Every submodule is private.
"""

from tcelang.api import Compiled, Equations, compile, load, parse
from tcelang.errors import TceError
from tcelang.ir.program import Program
from tcelang.runtime.packing import Packed
from tcelang.runtime.result import Evaluation, Result

__all__ = [
    "Compiled",
    "Equations",
    "Evaluation",
    "Packed",
    "Program",
    "Result",
    "TceError",
    "compile",
    "load",
    "parse",
]

"""The public names for writing a backend. docs/backends.md says which of their attributes are public."""

from tcelang.ir.terms import Tensor
from tcelang.planner.layout import Blocks, Layout
from tcelang.planner.mapping import Operation
from tcelang.planner.plan import Step
from tcelang.planner.views import View
from tcelang.runtime.backend import Backend, Buffers, Kernel

__all__ = ["Backend", "Blocks", "Buffers", "Kernel", "Layout", "Operation", "Step", "Tensor", "View"]

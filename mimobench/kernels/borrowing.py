"""Leave out numba's reference counts where a function only borrows its arrays.

The caller keeps such arrays alive. Counting them is slow to compile, and a count inside a loop is slow to run.
"""

from typing import Any

from numba.core import ir
from numba.core.compiler_machinery import LoweringPass, register_pass

# These give an array that exists already, or a view of one.
_BORROWING = {"getattr", "build_tuple", "exhaust_iter", "getiter", "iternext", "pair_first", "cast", "static_getitem"}


def _is_counted(state: Any, kind: Any) -> bool:
    return state.targetctx.data_model_manager[kind].contains_nrt_meminfo()


def _may_allocate(state: Any, statement: Any) -> bool:
    if isinstance(statement, ir.SetItem | ir.StaticSetItem):
        # numba copies the source if it overlaps the target.
        used = [variable for variable in statement.list_vars() if variable is not statement.target]
        return any(_is_counted(state, state.typemap[variable.name]) for variable in used)
    if not isinstance(statement, ir.Assign) or not _is_counted(state, state.typemap[statement.target.name]):
        return False
    value = statement.value
    if not isinstance(value, ir.Expr):
        return False
    if value.op == "getitem":
        return _is_counted(state, state.typemap[value.index.name])
    return value.op not in _BORROWING


def only_borrows(state: Any) -> bool:
    """Whether the typed function in the compiler's `state` neither makes an array nor returns one."""
    if _is_counted(state, state.return_type):
        return False
    return not any(_may_allocate(state, line) for block in state.func_ir.blocks.values() for line in block.body)


@register_pass(mutates_CFG=False, analysis_only=False)
class SkipReferenceCounts(LoweringPass):
    _name = "mimobench_skip_reference_counts"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        if not only_borrows(state):
            return False
        state.targetctx = state.targetctx.subtarget(enable_nrt=False)
        # Deleting a variable only gives up its reference.
        for block in state.func_ir.blocks.values():
            block.body = [line for line in block.body if not isinstance(line, ir.Del)]
        return True

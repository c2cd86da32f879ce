"""The notation of R's formulas, which Python would take for arithmetic.

In Python, ``1 | hospital`` is a bitwise OR of the hospitals' codes, ``age ^ 2`` an exclusive OR,
and ``hospital / ward`` a quotient. Each gives numbers, and so a fit that means nothing.
"""

import ast
import re

import pandas as pd
import patsy

from sm2ts.formula.names import names_in, parsed

_RANDOM_EFFECTS = (
    "Write frailty(group) for a random intercept, and frailty(outer / inner) for nested ones. "
    "There are no random slopes."
)


def refuse_r_operators(code: str, frame: pd.DataFrame) -> None:
    """Refuse a factor of the formula that is a power or a random effect in R."""
    if re.search(r"\| ?\|", code):
        raise ValueError(f"formula: {code!r} is not available. {_RANDOM_EFFECTS}")
    tree = parsed(code)
    sides = _operands(tree, ast.BitOr)
    if len(sides) > 1 and any(_is_no_condition(side, frame) for side in sides):
        raise ValueError(f"formula: ({code}) would be computed as a bitwise OR. {_RANDOM_EFFECTS}")
    for node in ast.walk(tree):
        match node:
            case ast.BinOp(op=ast.BitXor(), right=ast.Constant(value=power)) if power != 1:
                raise ValueError(
                    f"formula: ^ in {code!r} is Python's exclusive OR. For a power, write "
                    f"I({ast.unparse(node.left)} ** {power!r})."
                )


def _is_no_condition(node: ast.expr, frame: pd.DataFrame) -> bool:
    """Whether it is a constant, or a column with other values than true and false."""
    values = _column(node, frame)
    if values is None:
        return isinstance(node, ast.Constant)
    return not set(values.dropna().unique()) <= {0, 1}


def frailty_calls(code: str, frame: pd.DataFrame) -> list[str]:
    """The frailties that one call stands for.

    ``frailty(a / b)`` is ``frailty(a) + frailty(a, b)``. Other arithmetic on columns may make one
    label of several, but must not merge their groups.
    """
    call = parsed(code)
    if not isinstance(call, ast.Call) or len(call.args) != 1 or call.keywords:
        return [code]
    (argument,) = call.args
    function = ast.unparse(call.func)
    nested = [ast.unparse(node) for node in _operands(argument, ast.Div)]
    if len(nested) > 1 and all(frame.columns.isin(names_in(each)).any() for each in nested):
        return [f"{function}({', '.join(nested[: depth + 1])})" for depth in range(len(nested))]
    if len(_operands(argument, ast.BitOr)) > 1:
        raise ValueError(f"formula: {code!r} is not available. {_RANDOM_EFFECTS}")
    _refuse_merged_groups(function, argument, frame)
    return [code]


def _refuse_merged_groups(function: str, argument: ast.expr, frame: pd.DataFrame) -> None:
    nodes = _operands(argument, (ast.Add, ast.Sub, ast.Mult))
    columns = [values for node in nodes if (values := _column(node, frame)) is not None]
    if len(nodes) == 1 or len(columns) < len(nodes):
        return
    combinations = pd.DataFrame({values.name: values for values in columns})
    combinations = combinations.dropna().drop_duplicates()
    try:
        environment = patsy.EvalEnvironment([combinations, {"Q": combinations.get}])
        merges_groups = environment.eval(ast.unparse(argument)).duplicated().any()
    except TypeError:  # there is no arithmetic on these labels
        merges_groups = True
    if merges_groups:
        names = [ast.unparse(node) for node in nodes]
        crossed = " + ".join(f"{function}({name})" for name in names)
        raise ValueError(
            f"formula: {function}({ast.unparse(argument)}) would do arithmetic on the groups' "
            f"codes. Write {crossed} if they are crossed, {function}({' / '.join(names)}) if they "
            f"are nested, or {function}({', '.join(names)}) for their combinations."
        )


def _operands(
    node: ast.expr, operator: type[ast.operator] | tuple[type[ast.operator], ...]
) -> list[ast.expr]:
    """What a chain of this operator joins; the node itself if it is no such chain."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, operator):
        return _operands(node.left, operator) + _operands(node.right, operator)
    return [node]


def _column(node: ast.expr, frame: pd.DataFrame) -> pd.Series | None:
    """The column that a node names, bare or in Q(); None if it is anything else."""
    match node:
        case ast.Name(id=name) | ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=name)]):
            if name in frame.columns and frame[name].ndim == 1:
                return frame[name]
    return None

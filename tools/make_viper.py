"""Write edge/kernel_viper.py from edge/kernel.py: `python -m tools.make_viper`, after every change to the kernel.

Viper does not optimise, so this does the little that pays. `m[t + 3]` would be an addition, a scaling and a load: here
`t` becomes a pointer, and `t[3]` is one instruction. And `step` takes in the body of `advance`, so a tick is one call.
"""

import ast
from pathlib import Path

from edge import kernel

TARGET = Path(kernel.__file__).with_name("kernel_viper.py")
_HEADER = "# Generated from kernel.py by tools/make_viper.py. Do not edit.\n# mypy: ignore-errors\nimport micropython\n"
# Locals with these names become pointers, so the kernel may only set them, step them and index with them.
_POINTERS = {"p", "t", "fault", "inputs", "last"}
# Native code is three times the size, and these run only for a table, a missing reading or a standing alarm.
_BYTECODE = ("tend", "hold")


class _ToViper(ast.NodeTransformer):
    def __init__(self, function: ast.FunctionDef) -> None:
        self._pointers = _POINTERS - {argument.arg for argument in function.args.args}

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self._pointers:
            raise ValueError(f"kernel.py: the address `{node.id}` is used as a number")
        return ast.Constant(getattr(kernel, node.id)) if node.id.isupper() else node

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        match node.slice:
            case ast.Name(name) if name in self._pointers:
                return ast.Subscript(ast.Name(name), ast.Constant(0))
            case ast.BinOp(ast.Name(name), ast.Add(), offset) if name in self._pointers:
                return ast.Subscript(ast.Name(name), self.visit(offset))
        return self.generic_visit(node)

    def visit_Assign(self, node: ast.Assign) -> ast.AST:
        match node:
            case ast.Assign([ast.Name(name)], ast.Name("memory" | "readings" as array)):
                return ast.parse(f"{name} = {'ptr32' if array == 'memory' else 'ptr16'}({array})").body[0]
            case ast.Assign([ast.Name(name)], words) if name in self._pointers:
                return self._point(name, "m", words)
        return self.generic_visit(node)

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        match node:
            case ast.AugAssign(ast.Name(name), ast.Add(), words) if name in self._pointers:
                return self._point(name, name, words)
            case ast.AugAssign(ast.Subscript() as target, operator, value):  # Viper would shuffle its stack for this.
                word = self.visit(target)
                return ast.Assign([word], ast.BinOp(word, operator, self.visit(value)), lineno=0)
        return self.generic_visit(node)

    def _point(self, name: str, base: str, words: ast.expr) -> ast.stmt:
        return ast.parse(f"{name} = ptr32(int({base}) + (({ast.unparse(self.visit(words))}) << 2))").body[0]


def _inline(step: ast.FunctionDef, advance: ast.FunctionDef) -> None:
    """Put the body of `advance` in place of the loop in `step` that calls it."""
    body = ast.unparse(ast.Module(advance.body[1:-1], [])).replace("return row", "detector._settle()")
    for place, function in enumerate(kernel.CALLS):
        body = body.replace(f"{function.__name__}(", f"detector._calls[{place}](")
    # The first local after the arguments gets the last register.
    step.body = [*ast.parse("m = ptr32(0)").body, *step.body[:-1], *ast.parse(body).body]


def viper_source() -> str:
    """The kernel's functions with constants in place, arrays as pointers, and the viper decorator."""
    tree = ast.parse(Path(kernel.__file__).read_text())
    functions = {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}
    for function in functions.values():
        del function.body[0]  # The docstring.
    _inline(functions["step"], functions.pop("advance"))
    parts = [f"{_HEADER}\nfrom edge.kernel import {', '.join(_BYTECODE)}\n"]
    for name, function in functions.items():
        if name not in _BYTECODE:
            text = ast.unparse(_ToViper(function).visit(function)).replace(": 'Any'", "").replace(" -> None", "")
            parts.append(f"@micropython.viper\n{text}\n")
    return "\n\n".join([*parts, f"CALLS = ({', '.join(function.__name__ for function in kernel.CALLS)})\n"])


if __name__ == "__main__":
    TARGET.write_text(viper_source())

"""Write edge/kernel_viper.py from edge/kernel.py. Run it after every change to the kernel."""

import ast
import re
from pathlib import Path

from edge import kernel

TARGET = Path(kernel.__file__).with_name("kernel_viper.py")
_HEADER = "# Generated from kernel.py by tools/make_viper.py. Do not edit.\n# mypy: ignore-errors\nimport micropython\n"


class _InlineConstants(ast.NodeTransformer):
    def visit_Name(self, node: ast.Name) -> ast.expr:
        return ast.Constant(getattr(kernel, node.id)) if node.id.isupper() else node


def viper_source() -> str:
    """The kernel's functions with constants in place, arrays as pointers, and the viper decorator."""
    parts = [_HEADER]
    for node in ast.parse(Path(kernel.__file__).read_text()).body:
        if isinstance(node, ast.FunctionDef):
            del node.body[0]  # The docstring.
            text = ast.unparse(_InlineConstants().visit(node)).replace(": 'Any'", "").replace(" -> None", "")
            text = re.sub(r"\bm = memory", "m = ptr32(memory)", text).replace("x = readings", "x = ptr16(readings)")
            parts.append(f"@micropython.viper\n{text}\n")
    return "\n\n".join(parts)


if __name__ == "__main__":
    TARGET.write_text(viper_source())

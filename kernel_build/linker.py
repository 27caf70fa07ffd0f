"""Joins the package's C definitions into the source of one extension module.

A C definition is a top-level class or function under `@cython.cclass`, `cfunc` or `ccall`. Cython
has no way to put several modules into one, and its versions read annotations differently. So each
definition is copied with three changes, made on the syntax tree:

- A module-level name becomes what it stands for: a C definition's name with its module appended,
  the value of a `Final` number, a function of the C library, or else the very object that the
  Python module holds, imported from there.
- Annotations are spelt as C types, and `/` divides as it does in Python.
- C functions raise nothing, so that no call is followed by a check for exceptions.
"""

import ast
import math
import re
from collections.abc import Iterator
from pathlib import Path

C_TYPES = {"float": "cython.double", "int": "cython.longlong", "bool": "cython.bint"}
# Those that mean the same in C. There `floor` and `ceil` return floats.
C_MATH = {
    *("acos", "asin", "atan", "atan2", "ceil", "copysign", "cos", "cosh", "erf", "erfc", "exp"),
    *("expm1", "fabs", "floor", "fmod", "hypot", "isfinite", "isinf", "isnan", "lgamma", "log"),
    *("log10", "log1p", "log2", "sin", "sinh", "sqrt", "tan", "tanh"),
}
C_NUMBERS = {"inf": "c_math.INFINITY", "nan": "c_math.NAN"}
PREAMBLE = "import cython\nfrom libc cimport math as c_math"

Number = float | tuple["Number", ...]
Definition = ast.ClassDef | ast.FunctionDef


class LinkError(Exception):
    """Source that could mean one thing compiled and another uncompiled."""


def link(package: Path) -> str:
    """Cython source for all C definitions under `package`."""
    return _Linker(package).source()


def _expression(text: str) -> ast.expr:
    return ast.parse(text, mode="eval").body


def _is_c_definition(node: ast.AST) -> bool:
    decorators = {ast.unparse(decorator) for decorator in getattr(node, "decorator_list", [])}
    return bool(decorators & {"cython.cclass", "cython.cfunc", "cython.ccall"})


def _is_number(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_number, value))
    return isinstance(value, int | float)


def _bindings(node: ast.AST) -> Iterator[tuple[str, ast.AST]]:
    """The names that statements bind in their own scope, each with what binds it."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, Definition):
            yield child.name, child
        elif isinstance(child, ast.alias):
            yield child.asname or child.name.split(".")[0], node
        elif isinstance(child, ast.Name) and isinstance(child.ctx, ast.Store):
            yield child.id, node
        elif isinstance(child, ast.arg):
            yield child.arg, child
        elif not isinstance(child, ast.Lambda | ast.comprehension):
            yield from _bindings(child)


class _Module:
    def __init__(self, name: str, path: Path) -> None:
        self.name, self.path = name, path
        self.tree = ast.parse(path.read_bytes(), str(path))
        self.bindings: dict[str, list[ast.AST]] = {}
        for bound, node in _bindings(self.tree):
            self.bindings.setdefault(bound, []).append(node)

    def error(self, node: ast.AST, problem: str) -> LinkError:
        return LinkError(f"{self.path}:{getattr(node, 'lineno', 1)}: {problem}")


class _Linker:
    def __init__(self, package: Path) -> None:
        self.paths = {
            ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(
                ".__init__"
            ): path
            for path in sorted(package.rglob("*.py"))
        }
        self.modules: dict[str, _Module] = {}
        self.owners: dict[str, str] = {}
        self.heads: list[str] = []
        self.copies: dict[str, str] = {}
        self.twins: dict[str, str] = {}

    def source(self) -> str:
        for name, path in self.paths.items():
            if b"@cython." in path.read_bytes():
                module = self.module(name)
                for node in filter(_is_c_definition, module.tree.body):
                    self.copy(module, node)
        twins = "".join(f"    {key!r}: {name},\n" for key, name in self.twins.items())
        parts = [
            PREAMBLE,
            *dict.fromkeys(self.heads),
            *self.copies.values(),
            f"TWINS = {{\n{twins}}}\n",
        ]
        return "\n\n".join(parts)

    def module(self, name: str) -> _Module:
        if name not in self.modules:
            self.modules[name] = _Module(name, self.paths[name])
        return self.modules[name]

    def copy(self, module: _Module, node: Definition) -> None:
        key = f"{module.name}.{node.name}"
        if key in self.copies:
            return
        for base in getattr(node, "bases", []):  # Cython wants these first.
            home, definition = self.origin(module, base)
            if not isinstance(home, _Module) or not _is_c_definition(home.bindings[definition][0]):
                raise module.error(base, f"the base of {node.name} must be a @cython.cclass")
            self.copy(home, home.bindings[definition][0])
        self.origin(module, ast.Name(node.name))
        copy = _Translator(self, module).visit(ast.parse(ast.unparse(node)).body[0])
        copy.name = self.unique(module, node.name)
        self.copies[key] = f"# {module.path}:{node.name}\n{ast.unparse(copy)}"
        if "cython.cfunc" not in map(ast.unparse, node.decorator_list):
            self.twins[key] = copy.name

    def unique(self, module: _Module, name: str) -> str:
        joined = f"{name.lstrip('_')}{'_' * name.startswith('_')}__{module.name.partition('.')[2]}"
        joined, owner = joined.replace(".", "_"), f"{module.name}.{name}"
        if self.owners.setdefault(joined, owner) != owner:
            raise LinkError(f"{owner} and {self.owners[joined]} get the same C name; rename one")
        return joined

    def origin(self, module: _Module, node: ast.expr) -> tuple["_Module | str | None", str]:
        """Follow a name, or a module's attribute, through imports to where it is defined.

        That is one of our modules, another's name, or None for a builtin or any other expression.
        A module itself has an empty name.
        """
        if isinstance(node, ast.Attribute):
            home, name = self.origin(module, node.value)
            is_module = isinstance(home, str) and not name
            return self.member(home, node.attr) if is_module else (None, "")
        if not isinstance(node, ast.Name) or node.id not in module.bindings:
            return None, ""
        binding, *others = module.bindings[node.id]
        if others:
            raise module.error(others[0], f"compiled code uses {node.id}, so bind it only once")
        if not isinstance(binding, ast.Import | ast.ImportFrom):
            return module, node.id
        (alias,) = (a for a in binding.names if (a.asname or a.name.split(".")[0]) == node.id)
        if isinstance(binding, ast.Import):
            return alias.name if alias.asname else node.id, ""
        if binding.level:
            raise module.error(binding, f"compiled code uses {node.id}, so import it by full name")
        return self.member(binding.module, alias.name)

    def member(self, module: str, name: str) -> tuple["_Module | str | None", str]:
        if f"{module}.{name}" in self.paths:
            return f"{module}.{name}", ""
        if module not in self.paths:
            return module, name
        if name not in self.module(module).bindings:
            raise LinkError(f"{self.paths[module]} has no {name}")
        return self.origin(self.module(module), ast.Name(name))

    def spelling(self, module: _Module, node: ast.expr) -> str | None:
        """How the extension writes a module-level name; None if it is no concern of ours."""
        home, name = self.origin(module, node)
        if home == "math" and name in C_MATH:
            return f"c_math.{name}"
        if (value := self.number(module, node)) is not None:
            return re.sub(r"\b(inf|nan)\b", lambda word: C_NUMBERS[word[0]], repr(value))
        if home is None or home == "cython":
            return None
        if isinstance(home, _Module):
            if (types := home.path.with_suffix(".pxi")).exists():
                self.heads.append(types.read_text(encoding="utf-8"))
                return name
            if _is_c_definition(home.bindings[name][0]):
                return self.unique(home, name)
        if not isinstance(node, ast.Name):
            return None
        unique = self.unique(module, node.id)
        # From its home if that is not ours, so that loading the extension loads no more of ours.
        source = (home, name) if isinstance(home, str) and name else (module.name, node.id)
        self.heads.append(f"from {source[0]} import {source[1]} as {unique}")
        return unique

    def number(self, module: _Module, node: ast.expr) -> Number | None:
        """The value of a `Final` name that is arithmetic on literals and other such names."""
        home, name = self.origin(module, node)
        if home == "math" and isinstance(getattr(math, name, None), float):
            return getattr(math, name)
        binding = home.bindings[name][0] if isinstance(home, _Module) else None
        if isinstance(binding, ast.AnnAssign) and "Final" in ast.unparse(binding.annotation):
            return self.evaluate(home, binding.value)
        return None

    def evaluate(self, module: _Module, node: ast.expr) -> Number | None:
        text = ast.unparse(_Numbers(self, module).visit(_expression(ast.unparse(node))))
        builtins = {function.__name__: function for function in (abs, float, int, max, min, round)}
        try:
            value = eval(text, {"__builtins__": builtins, "math": math, **vars(math)})
        except NameError:
            return None
        return value if _is_number(value) else None


class _Numbers(ast.NodeTransformer):
    """Leaves an expression with no module-level names but those of `math`, if it can."""

    def __init__(self, linker: _Linker, module: _Module) -> None:
        self.linker, self.module = linker, module

    def visit_Name(self, node: ast.expr) -> ast.expr:
        home, name = self.linker.origin(self.module, node)
        value = self.linker.number(self.module, node)
        if value is not None:
            return _expression(repr(value))
        if home == "math":
            return _expression(f"math.{name}")
        return node if home is None and isinstance(node, ast.Name) else ast.Name("not_a_number")

    visit_Attribute = visit_Name


class _Translator(ast.NodeTransformer):
    def __init__(self, linker: _Linker, module: _Module) -> None:
        self.linker, self.module = linker, module
        self.local_names: set[str] = set()

    def visit_Name(self, node: ast.Name | ast.Attribute) -> ast.AST:
        root: ast.expr = node
        while isinstance(root, ast.Attribute):
            root = root.value
        is_global = isinstance(root, ast.Name) and root.id not in self.local_names
        if is_global and isinstance(node.ctx, ast.Load):
            spelling = self.linker.spelling(self.module, node)
            if spelling is not None:
                return _expression(spelling)
        return self.generic_visit(node)

    visit_Attribute = visit_Name

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        if ast.unparse(node.func) in ("max", "min") and len(node.args) > 1:
            # Cython 0.29 cannot infer the type of `max(x, self.y)`, but can of `max(x, +self.y)`.
            node.args = [
                ast.UnaryOp(ast.UAdd(), argument)
                if isinstance(argument, ast.Attribute)
                else argument
                for argument in node.args
            ]
        return node

    def visit_BinOp(self, node: ast.BinOp | ast.AugAssign) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Mult) and isinstance(getattr(node, "right", None), ast.Compare):
            # Cython would multiply a float by a truth value as Python objects.
            node.right = _expression(f"cython.cast(cython.int, {ast.unparse(node.right)})")
        if isinstance(node.op, ast.Div):  # C would round the quotient of two integers.
            side = "right" if isinstance(node, ast.BinOp) else "value"
            setattr(node, side, ast.BinOp(ast.Constant(1.0), ast.Mult(), getattr(node, side)))
        return node

    visit_AugAssign = visit_BinOp

    def visit_Global(self, node: ast.Global) -> None:
        raise LinkError(f"{self.module.path}: compiled code cannot rebind {node.names[0]}")

    def scope(self, node: ast.AST) -> ast.AST:
        outer = self.local_names
        scopes = [node, *getattr(node, "generators", [])]
        self.local_names = outer | {name for part in scopes for name, _ in _bindings(part)}
        self.generic_visit(node)
        self.local_names = outer
        return node

    visit_Lambda = visit_ListComp = visit_SetComp = visit_DictComp = visit_GeneratorExp = scope

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        result, node.returns = node.returns, None
        self.scope(node)
        if _is_c_definition(node):
            is_void = isinstance(result, ast.Constant) and result.value is None
            node.returns = _expression("cython.void") if is_void else self.c_type(result)
            decorator = "cython.exceptval(check=False)"
            if ast.unparse(node.returns) in ("object", "list", *self.linker.owners):
                decorator, node.returns = f"cython.returns({ast.unparse(node.returns)})", None
            node.decorator_list.append(_expression(decorator))
        if "cython.cfunc" in map(ast.unparse, node.decorator_list):
            for argument in node.args.args:  # Declared so, an object is not checked for None.
                if argument.annotation and ast.unparse(argument.annotation) in self.linker.owners:
                    declaration = f"{argument.arg}={ast.unparse(argument.annotation)}"
                    node.decorator_list.append(_expression(f"cython.locals({declaration})"))
                    argument.annotation = None
        return node

    def visit_arg(self, node: ast.arg) -> ast.arg:
        node.annotation = node.annotation and self.c_type(node.annotation)
        return node

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        annotation, node.annotation = self.c_type(node.annotation), ast.Constant(None)
        self.generic_visit(node)
        node.annotation = annotation
        return node

    def c_type(self, node: ast.expr | None) -> ast.expr:
        """What is neither a C type nor a list is left to be any Python object."""
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            node = _expression(node.value)
        text = ast.unparse(node) if node else "object"
        if isinstance(node, ast.Subscript) and text.startswith("cython."):
            if isinstance(node.value, ast.Subscript):  # Uncompiled, Cython 0.29 cannot read it.
                raise LinkError(f"{self.module.path}: make {text} a flat array")
            size = self.linker.evaluate(self.module, node.slice)
            if not isinstance(size, int):
                raise LinkError(f"{self.module.path}: the size in {text} must be a Final integer")
            return ast.Subscript(node.value, ast.Constant(size))
        if text in C_TYPES or text.startswith("cython."):
            return _expression(C_TYPES.get(text, text))
        if text.endswith(" | None") and self.is_class(node.left):
            return self.c_type(node.left)
        if self.is_class(node) or self.is_value(node):
            return _expression(self.linker.spelling(self.module, node))
        parts = getattr(node.slice, "elts", []) if text.startswith("tuple[") else []
        if parts and all(ast.unparse(part) in C_TYPES or self.is_value(part) for part in parts):
            names = [ast.unparse(self.c_type(part)).removeprefix("cython.") for part in parts]
            members = ", ".join(names).replace("longlong", "long long")
            self.linker.heads.append(f"ctypedef ({members}) tuple_of_{'_'.join(names)}")
            return ast.Name(f"tuple_of_{'_'.join(names)}")
        return ast.Name("list" if text.startswith("list[") else "object")

    def is_class(self, node: ast.expr) -> bool:
        home, name = self.linker.origin(self.module, node)
        return isinstance(home, _Module) and _is_c_definition(home.bindings[name][0])

    def is_value(self, node: ast.expr) -> bool:
        home, _ = self.linker.origin(self.module, node)
        return isinstance(home, _Module) and home.path.with_suffix(".pxi").exists()

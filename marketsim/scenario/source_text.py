"""A plug-in's text for a class or function that was defined in a script or a notebook's cell."""

import ast
import dis
import inspect
import linecache
import sys
import textwrap
from base64 import b64encode
from contextlib import suppress
from hashlib import sha256
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from marketsim.agents.designs import Design
from marketsim.agents.plugins import Plugin, load_plugin, name_of
from marketsim.agents.strategies import Strategy
from marketsim.errors import InputError
from marketsim.fleets.device import DeviceKind

PICKLED = "# Python kept no source of this, so it is pickled, and needs the same Python version. Fingerprint: "


def source_text(value: Any, name: str) -> str:
    """The source, with all that it uses, if running it gives the same again. Else a pickle."""
    naming = f"{name}.name = {name_of(value)!r}\n" if isinstance(value, type) and "name" not in vars(value) else ""
    with suppress(LookupError, InputError, SyntaxError, TypeError):
        parts: dict[str, str] = {}
        _define(name, value, getattr(value, "__module__", None), parts)
        text = "\n".join(parts.values()) + naming
        if _fingerprint(getattr(load_plugin(Plugin(name, text)), name)) == _fingerprint(value):
            return text
    pickled = _pickled(name, value)
    mark = _fingerprint(value) if isinstance(value, type) else sha256(pickled.encode()).hexdigest()
    return f"{PICKLED}{mark}\n{pickled}{naming}"


def _define(name: str, value: Any, home: str | None, parts: dict[str, str]) -> None:
    """Add the lines that give `name` this value, after those of the names that they use."""
    if name in parts:
        return
    own_name = getattr(value, "__name__", "")
    if isinstance(value, ModuleType):
        parts[name] = f"import {own_name}{f' as {name}' * (name != own_name)}\n"
    elif value is DeviceKind or value is Strategy or value is Design:  # by their public names, which last
        parts[name] = f"from marketsim import {own_name} as {name}\n"
    elif (isinstance(value, type) or inspect.isfunction(value)) and value.__module__ in (home, "__main__"):
        parts[name] = ""  # a definition may name itself
        node, text = _definition(value)
        known = _scope(value)
        for used in sorted({n.id for n in ast.walk(node) if isinstance(n, ast.Name)} & set(known)):
            _define(used, known[used], home, parts)
        del parts[name]
        parts[name] = f"\n{text}" + f"{name} = {own_name}\n" * (name != own_name)
    elif own_name and getattr(sys.modules.get(getattr(value, "__module__", "")), own_name, None) is value:
        parts[name] = f"from {value.__module__} import {own_name} as {name}\n"
    else:
        parts[name] = f"{name} = {value!r}\n" if _is_literal(value) else _pickled(name, value)


def _functions(value: Any) -> list[Any]:
    return [f for f in (vars(value).values() if isinstance(value, type) else [value]) if inspect.isfunction(f)]


def _scope(value: Any) -> dict[str, Any]:
    """What a definition can see. Of a function's globals, only those that it does not shadow."""
    known = dict(getattr(sys.modules.get(value.__module__), "__dict__", {})) if isinstance(value, type) else {}
    local: set[str] = set()
    for function in _functions(value):
        known |= function.__globals__ | dict(inspect.getclosurevars(function).nonlocals)
        local |= set(function.__code__.co_varnames)
    return {
        name: item for name, item in known.items() if name not in {*local, *getattr(value, "model_fields", ()), "name"}
    }


def _definition(value: Any) -> tuple[ast.AST, str]:
    """`inspect` does not find a class in a notebook, whose cells are in `linecache` alone."""
    files = [function.__code__.co_filename for function in _functions(value)]
    files += [getattr(sys.modules.get(value.__module__), "__file__", "") or ""]
    for file in [*files, *(cell for cell in reversed(linecache.cache) if "ipy" in cell)]:
        lines = linecache.getlines(file)
        with suppress(SyntaxError):  # a cell may hold magics
            for node in reversed(list(ast.walk(ast.parse("".join(lines))))):
                if isinstance(node, ast.ClassDef | ast.FunctionDef) and node.name == value.__name__:
                    first = min(part.lineno for part in (node, *node.decorator_list))
                    return node, textwrap.dedent("".join(lines[first - 1 : node.end_lineno])).rstrip() + "\n"
    raise LookupError(value)


def _is_literal(value: object) -> bool:
    try:
        return bool(ast.literal_eval(repr(value)) == value)
    except (ValueError, SyntaxError):
        return False


def _pickled(name: str, value: Any) -> str:
    """By value, since the user's module may not exist where this is read."""
    is_code = isinstance(value, type) or inspect.isfunction(value)
    home = sys.modules.get(value.__module__) if is_code else None
    if home:
        cloudpickle.register_pickle_by_value(home)
    try:
        data = b64encode(cloudpickle.dumps(value)).decode()
    except Exception as error:  # each object that cannot be pickled has its own error
        raise InputError(f"{name} cannot be stored with the results ({error}). Define it in a plug-in file.") from error
    finally:
        if home:
            cloudpickle.unregister_pickle_by_value(home)
    return f"import base64, pickle\n{name} = pickle.loads(base64.b64decode({data!r}))\n"


def _fingerprint(value: Any) -> str:
    """Of the defaults, the code and the constants that it reads. A pickled class differs from process to process."""

    def of_code(code: CodeType, scope: dict[str, Any]) -> list[Any]:
        constants = [of_code(c, scope) if isinstance(c, CodeType) else c for c in code.co_consts]
        read = sorted({*code.co_names, *code.co_freevars})
        numbers = [(n, scope[n]) for n in read if isinstance(scope.get(n), int | float | str | tuple)]
        operators = [step.argrepr for step in dis.get_instructions(code) if step.opname.endswith("_OP")]
        return [constants, read, numbers, operators]

    fields = {name: repr(info.default) for name, info in getattr(value, "model_fields", {}).items()}
    methods = [
        (f.__name__, f.__defaults__, of_code(f.__code__, f.__globals__ | dict(inspect.getclosurevars(f).nonlocals)))
        for f in _functions(value)
    ]
    return sha256(repr((fields, methods)).encode()).hexdigest()

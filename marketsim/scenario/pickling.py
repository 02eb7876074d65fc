"""A plug-in's text for a class or function that was defined in a script or a notebook: a pickle of all that it uses."""

import inspect
import io
import pickle
import sys
from base64 import b64encode
from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from marketsim.agents.plugins import name_of
from marketsim.errors import InputError
from marketsim.scenario.files import PICKLED

LOADER = """import base64, pickle, sys
if sys.version_info[:2] != {version}:
    raise RuntimeError("it was stored by Python {version[0]}.{version[1]}. Use that, or define it in a plug-in file.")
{name} = pickle.loads(base64.b64decode({data!r}))
"""
MADE_BY_PYDANTIC = ("__", "_abc_", "model_")


def plugin_text(value: Any) -> str:
    """A function becomes the plug-in's `add_constraints`."""
    name = "stored_class" if isinstance(value, type) else "add_constraints"
    try:
        with _by_value(value):
            _Pickler(data := io.BytesIO()).dump(value)
        _Fingerprint(marks := io.BytesIO(), value).dump(value)
    except Exception as error:  # each object that cannot be pickled has its own error
        label = getattr(value, "__name__", "The constraint")
        raise InputError(
            f"{label} cannot be stored with the results ({error}). Define it in a plug-in file."
        ) from error
    text = f"{PICKLED}{sha256(marks.getvalue()).hexdigest()}\n"
    text += LOADER.format(version=sys.version_info[:2], name=name, data=b64encode(data.getvalue()).decode())
    return text + (f"{name}.name = {name_of(value)!r}\n" if isinstance(value, type) else "")


def _own_modules(value: Any) -> set[str]:
    """Those of the value and of its parents, and the user's files beside them. They may change, or be missing later."""
    homes = {getattr(one, "__module__", None) for one in getattr(value, "__mro__", [value])}
    ours = ("marketsim", "pydantic", *sys.stdlib_module_names)
    own = {home for home in homes if home and (home == "__main__" or home.partition(".")[0] not in ours)}
    folders = {Path.cwd(), *(file.parent for home in own if (file := _file_of(home)))}
    for name in list(sys.modules):
        file = _file_of(name)
        if file and name.partition(".")[0] not in ours and not folders.isdisjoint(file.parents):
            own.add(name)
    return own


def _file_of(module: str) -> Path | None:
    """Of Python source that is not part of an installed package."""
    written = vars(sys.modules[module]).get("__file__") if isinstance(sys.modules.get(module), ModuleType) else None
    if not (isinstance(written, str) and written.endswith(".py")):
        return None
    file = Path(written).absolute()
    return None if {"site-packages", "dist-packages"} & set(file.parts) else file


@contextmanager
def _by_value(value: Any) -> Iterator[None]:
    names = _own_modules(value) - cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in names if name in sys.modules]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        reduced = super().reducer_override(value)
        if not (isinstance(value, type) and isinstance(reduced, tuple) and len(reduced) > 2):
            return reduced
        make, (*arguments, _tracking_id, extra), (attributes, slots), *rest = reduced
        # With its tracking id, reading the pickle would overwrite the user's own class. The namespace holds all
        # variables of the function that defined the class.
        attributes = attributes | dict.fromkeys({"__pydantic_parent_namespace__"} & set(attributes))
        return (make, (*arguments, None, extra), (attributes, slots), *rest)


class _Fingerprint(pickle.Pickler):
    """Writes what the user's code does and reads, but no address, file name or line number. It is never read back."""

    def __init__(self, file: io.BytesIO, value: Any) -> None:
        super().__init__(file)
        self.own = _own_modules(value) | {"__main__"}
        self.seen: list[Any] = []

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, str):  # whether equal texts are one object must not count
            return value.encode(errors="replace")
        if isinstance(value, set | frozenset):
            return sorted(map(repr, value))
        if isinstance(value, ModuleType):
            if value.__name__ not in self.own or any(value is one for one in self.seen):
                return [value.__name__]
            self.seen.append(value)
            return sorted((name, own) for name, own in vars(value).items() if not name.startswith("__"))
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names]
        if isinstance(value, property | classmethod | staticmethod):
            return [value.fget if isinstance(value, property) else value.__func__]
        if not (isinstance(value, type) or inspect.isfunction(value)):
            return None
        is_own = value.__module__ in self.own or "<" in value.__qualname__
        if not is_own or any(value is one for one in self.seen):
            return [value.__name__]
        self.seen.append(value)
        return _of_class(value) if isinstance(value, type) else _of_function(value)


def _of_class(kind: type) -> list[Any]:
    attributes = {name: value for name, value in vars(kind).items() if not name.startswith(MADE_BY_PYDANTIC)}
    methods = {name: value for name, value in vars(kind).items() if inspect.isfunction(value)}
    attributes |= {name: method for name, method in methods.items() if not name.startswith("__annotate")}
    defaults = {name: field.default for name, field in getattr(kind, "model_fields", {}).items()}
    return [name_of(kind), kind.__bases__, sorted(attributes.items()), defaults]


def _of_function(function: Any) -> list[Any]:
    def names(code: CodeType) -> set[str]:
        return set(code.co_names).union(*(names(part) for part in code.co_consts if isinstance(part, CodeType)))

    scope = function.__globals__
    read = [(name, scope[name]) for name in sorted(names(function.__code__) & set(scope))]
    closed_over = [cell.cell_contents for cell in function.__closure__ or ()]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, read, closed_over]

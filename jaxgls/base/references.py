"""Text such as "ideas:rank", which names something in a user's module. Only `found` runs that module."""

import hashlib
import importlib
import json
import linecache
import re
import sys
from collections.abc import Mapping
from functools import cached_property, reduce
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any

from jaxgls.base.errors import InputError
from jaxgls.base.functions import blaming, name_of_function, own_modules

_FORM = re.compile(r"[^\W\d][\w-]*(\.\w+)*:[^\W\d]\w*(\.\w+)*")


class Reference(str):
    """It is text, so that a configuration can be stored, compared and shown without running anything."""

    folder: Path | None = None  # of the file that names it
    modules: dict[Path, ModuleType]  # that this reading of that file has run

    @cached_property
    def found(self) -> Any:
        """Looked up once, so that an edit does not reach a study that is running."""
        module, _, name = self.partition(":")
        path = self.folder and self.folder.joinpath(*module.split(".")).with_suffix(".py")
        with blaming(f"'{self}'", None):
            if path and path.is_file() and path not in self.modules:
                self.modules[path] = _executed(path)
            loaded = self.modules[path] if path and path.is_file() else importlib.import_module(module)
            return reduce(getattr, name.split("."), loaded)


class WithArguments(str):
    """A function, or a name or a reference to one, with keyword arguments. As text: "ideas:rank(pressure=1.5)"."""

    target: Any
    arguments: dict[str, Any]


def is_reference(value: Any) -> bool:
    return isinstance(value, str) and bool(_FORM.fullmatch(value))


def reference(text: str) -> Reference:
    return text if isinstance(text, Reference) else Reference(text)


def with_arguments(target: Any, arguments: Mapping[str, Any]) -> Any:
    name = target if isinstance(target, str) else f"function {name_of_function(target)}"
    try:
        listed = ", ".join(f"{key}={json.dumps(value)}" for key, value in sorted(arguments.items()))
    except TypeError:
        raise InputError(
            f"the arguments of '{name}' must be numbers, text or lists; or use functools.partial"
        ) from None
    text = WithArguments(f"{name}({listed})")
    text.target, text.arguments = target, dict(arguments)
    return text if arguments else target


def anchored(value: Any, folder: Path, modules: dict[Path, ModuleType] | None = None) -> Any:
    """A file's table, whose references look beside the file first."""
    modules = {} if modules is None else modules
    if isinstance(value, Mapping):
        return {key: anchored(part, folder, modules) for key, part in value.items()}
    if isinstance(value, list):
        return [anchored(part, folder, modules) for part in value]
    if is_reference(value):
        value = Reference(value)
        value.folder, value.modules = folder.resolve(), modules
    return value


def modules_named(table: Any, key: str = "") -> list[str]:
    """In an anchored table. Text of the same form may also be a rule, such as "edge:width"."""
    if isinstance(table, Mapping | list) and key not in ("baselines", "initial_rules"):
        items = table.items() if isinstance(table, Mapping) else ((key, part) for part in table)
        return sorted({module for inner, part in items for module in modules_named(part, inner)})
    return [table.partition(":")[0]] if isinstance(table, Reference) else []


_beside: dict[str, Path] = {}  # modules that such a module has imported from its own folder


def _executed(path: Path) -> ModuleType:
    """Under a name of its own, and with its own neighbours, since two folders may each have an `ideas.py`."""
    source, folder = decode_source(content := path.read_bytes()), path.parent
    module = ModuleType(f"{path.stem}_{hashlib.sha256(bytes(path) + content).hexdigest()[:8]}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    # Error messages and digests then show the text that ran, whatever becomes of the file.
    linecache.cache[str(path)] = len(source), None, source.splitlines(keepends=True), str(path)
    for name in [name for name, its_folder in _beside.items() if its_folder != folder]:
        sys.modules.pop(name, None)
        del _beside[name]
    before = set(sys.modules)
    sys.path.insert(0, str(folder))
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    finally:
        sys.path.remove(str(folder))
        sys.path += [] if str(folder) in sys.path else [str(folder)]  # for imports inside its functions
        new = (each for each in own_modules() if each.__name__ not in before)
        _beside.update({each.__name__: folder for each in new if Path(str(each.__file__)).is_relative_to(folder)})
    return module

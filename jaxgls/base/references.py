"""Text such as "ideas:rank", which names something in a user's module. Only `found` runs that module."""

import hashlib
import importlib
import json
import linecache
import re
import sys
from collections.abc import Mapping
from functools import cache, cached_property, reduce
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any

from jaxgls.base.errors import InputError
from jaxgls.base.functions import blaming

_FORM = re.compile(r"[^\W\d][\w-]*(\.\w+)*:[^\W\d]\w*(\.\w+)*")


class Reference(str):
    """It is text, so that a configuration can be stored, compared and shown without running anything."""

    folder: Path | None = None  # of the file that names it

    @cached_property
    def found(self) -> Any:
        """Looked up once, so that an edit does not reach a study that is running."""
        module, _, name = self.partition(":")
        path = self.folder and self.folder.joinpath(*module.split(".")).with_suffix(".py")
        with blaming(f"'{self}'", None):
            loaded = _executed(path, path.read_bytes()) if path and path.is_file() else importlib.import_module(module)
            return reduce(getattr, name.split("."), loaded)


class WithArguments(str):
    """A name or a reference, and keyword arguments for what it names. As text: "ideas:rank(pressure=1.5)"."""

    target: str
    arguments: dict[str, Any]


def is_reference(value: Any) -> bool:
    return isinstance(value, str) and bool(_FORM.fullmatch(value))


def reference(text: str) -> Reference:
    return text if isinstance(text, Reference) else Reference(text)


def with_arguments(target: str, arguments: Mapping[str, Any]) -> str:
    try:
        listed = ", ".join(f"{name}={json.dumps(value)}" for name, value in sorted(arguments.items()))
    except TypeError:
        raise InputError(
            f"the arguments of '{target}' must be numbers, text or lists; or use functools.partial"
        ) from None
    text = WithArguments(f"{target}({listed})")
    text.target, text.arguments = target, dict(arguments)
    return text if arguments else target


def anchored(value: Any, folder: Path) -> Any:
    """A file's table, whose references look beside the file first."""
    if isinstance(value, Mapping):
        return {key: anchored(part, folder) for key, part in value.items()}
    if isinstance(value, list):
        return [anchored(part, folder) for part in value]
    if is_reference(value):
        value = Reference(value)
        value.folder = folder.resolve()
    return value


def modules_named(table: Any, key: str = "") -> list[str]:
    """In an anchored table. Text of the same form may also be a rule, such as "edge:width"."""
    if isinstance(table, Mapping | list) and key not in ("baselines", "initial_rules"):
        items = table.items() if isinstance(table, Mapping) else ((key, part) for part in table)
        return sorted({module for inner, part in items for module in modules_named(part, inner)})
    return [table.partition(":")[0]] if isinstance(table, Reference) else []


@cache
def _executed(path: Path, content: bytes) -> ModuleType:
    """Under a name of its own, since two folders may each have an `ideas.py`."""
    source = decode_source(content)
    module = ModuleType(f"{path.stem}_{hashlib.sha256(bytes(path) + content).hexdigest()[:8]}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    # Error messages and digests then show the text that ran, whatever becomes of the file.
    linecache.cache[str(path)] = len(source), None, source.splitlines(keepends=True), str(path)
    if str(path.parent) not in sys.path:  # for the modules beside it
        sys.path.append(str(path.parent))
    exec(compile(source, str(path), "exec"), vars(module))
    return module

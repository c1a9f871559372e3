"""`origins.json`: what stood behind the names in a folder's configuration, which are of functions and of rule files."""

import platform
from pathlib import Path

import jax

from jaxgls.base.errors import InputError
from jaxgls.base.functions import function_digest, name_of_function
from jaxgls.niching import Method
from jaxgls.rules.language import STANDARD, Language
from jaxgls.rules.library import parse_rule
from jaxgls.search.additions import traced_digest
from jaxgls.storage.folder import read_json, write_json

NAME = "origins.json"


def _origins(method: Method, initial_rules: tuple[str, ...], language: Language) -> dict[str, list[str]]:
    """For each, the tool whose version it depends on, and its content or a digest of that."""
    python = "Python " + ".".join(platform.python_version_tuple()[:2])
    found = {
        f"the method's function {number}, '{name_of_function(function)}',": [python, function_digest(function)]
        for number, function in enumerate(method.functions, 1)
    }
    if language.additions and (digest := traced_digest(language)):
        found[f"one of {', '.join(language.additions)}"] = [f"jax {jax.__version__}", digest]
    rules = ((text, str(parse_rule(text, language))) for text in initial_rules)
    return found | {f"the initial rule {text}": ["", rule] for text, rule in rules if rule != text}


def check_origins(
    folder: Path,
    arm: str,
    method: Method,
    initial_rules: tuple[str, ...],
    has_results: bool,
    language: Language = STANDARD,
) -> None:
    """Refuse to add to results that came from others. Until there are results, a mistake may be mended."""
    path, now = folder / NAME, _origins(method, initial_rules, language)
    stored = read_json(path).get("arms", {}) if path.exists() else {}
    for what, (tool, content) in stored.get(arm, {}).items() if has_results else ():
        if what in now and now[what][0] == tool and now[what][1] != content:
            raise InputError(
                f"{folder} holds results {f'of the arm {arm!r} ' * bool(arm)}from before {what} changed; give another "
                f"{'name to the arm' if arm else 'folder'}, or if it still does the same, delete {path}"
            )
    if now and not (has_results and arm in stored):
        write_json(path, {"arms": stored | {arm: now}})

"""`origins.json`: what stood behind the names in a folder's configuration, which are of functions and of rule files."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import jax

from jaxgls.base.errors import InputError, warn
from jaxgls.base.functions import culprits, function_behind
from jaxgls.niching import Method
from jaxgls.niching.methods import own_parts
from jaxgls.rules.language import Language, guides_of
from jaxgls.rules.library import parse_rule
from jaxgls.search.additions import traced_digest
from jaxgls.storage.digests import ATTRIBUTE, CALLED, SOURCE, VALUE, Digests, digests
from jaxgls.storage.folder import read_json, write_json

NAME = "origins.json"
RECORD = ["changed by the run", ""]  # in place of a value's digest
_OF = ", of "  # between a thing and the part that it belongs to
_EARLIER = "the method's function "  # how releases that digested bytecode named their entries


class Sources(NamedTuple):
    """Of a run, or of a study's arm."""

    method: Method
    initial_rules: tuple[str, ...]
    has_results: bool


@contextmanager
def guarding(folder: Path, arms: Mapping[str, Sources], language: Language) -> Iterator[None]:
    """Refuse to add to results that came from other code. A part that fails inside may be mended for the next time."""
    path = folder / NAME
    stored = read_json(path) if path.exists() else {}
    written = {"arms": stored.get("arms", {}), "mendable": stored.get("mendable", [])}
    known, mendable = dict(written["arms"]), written["mendable"]
    at_start = {arm: _of_parts(sources.method) for arm, sources in arms.items()}
    traced = traced_digest(language) if language.additions else None
    additions = {_name_of(language): [f"jax {jax.__version__}", traced]} if traced else {}
    for name, guide in guides_of(language).items():
        additions |= {f"{what}{_OF}the guide '{name}'": digest for what, digest in digests(guide.function).items()}
    # What has been monitored serves every arm, also a new one.
    begun = written["arms"].values() if (folder / "monitoring").exists() else ()
    monitored = {what: entries[what] for entries in begun for what in additions if what in entries}
    for arm, sources in arms.items():
        rules = ((text, str(parse_rule(text, language))) for text in sources.initial_rules)
        now = (
            at_start[arm] | {f"the initial rule {text}": ["", rule] for text, rule in rules if rule != text} | additions
        )
        then = monitored | (known.get(arm, {}) if sources.has_results else {})
        if _was_mended(folder, arm, then, now, written["mendable"]):
            mendable = []
        # A record stays one, and a source is not given up for compiled code.
        others = (what for what in now.keys() & then.keys() if now[what][0] != then[what][0])
        known[arm] = now | {what: then[what] for what in others if then[what][0] in (RECORD[0], SOURCE)}

    def save() -> None:
        content = {"arms": {arm: entries for arm, entries in known.items() if entries}, "mendable": mendable}
        if content != written:
            write_json(path, content)
            written.update(content)

    save()
    try:
        yield
        mendable = []
    except Exception as error:
        if failed := [function for function in culprits(error) if function is not None]:
            mendable = sorted({what for function in failed for what in _mendable(function, arms, language)})
        raise
    finally:
        for arm, sources in arms.items():
            known[arm] = known[arm] | _records(known[arm], at_start[arm], _of_parts(sources.method))
        save()


def _name_of(language: Language) -> str:
    return f"one of {', '.join(language.additions)}"


def _of_parts(method: Method) -> Digests:
    found: Digests = {}
    counts = Counter[str]()
    for kind, part in own_parts(method):
        counts[kind] += 1
        title = f"the {kind}" if counts[kind] == 1 else f"{kind} {counts[kind]}"
        found |= {f"{what}{_OF}{title}": digest for what, digest in digests(part).items()}
    if method.controller is not None:
        found |= {f"{what}{_OF}controller_start": digest for what, digest in digests([method.controller_start]).items()}
    return found


def _mendable(function: Any, arms: Mapping[str, Sources], language: Language) -> set[str]:
    """All that it is made of, and the code of its method's other parts, which may have handed it the fault."""
    if any(function is part[-1] for part in (*language.terminals, *language.functions)):
        return {_name_of(language)}
    if any(function is guide.function for guide in guides_of(language).values()):
        return digests(function).keys() - {CALLED}
    methods = ([part for _, part in own_parts(sources.method)] for sources in arms.values())
    others = (part for parts in methods if function_behind(function) in map(function_behind, parts) for part in parts)
    code = {what for part in others for what, (how, _) in digests(part).items() if how != VALUE}
    return code | digests(function).keys() - {CALLED}


def _was_mended(folder: Path, arm: str, then: Digests, now: Digests, mendable: list[str]) -> bool:
    results = f"{folder} holds results {f'of the arm {arm!r} ' * bool(arm)}"
    if any(what.startswith(_EARLIER) for what in then):
        warn(f"{results}from an earlier jaxgls, so it cannot be told whether the method's functions have changed since")
    changed = [
        what for what, (how, _) in then.items() if what in now and now[what][0] == how and now[what] != then[what]
    ]
    for what in changed:
        if what.partition(_OF)[0] not in mendable and what not in mendable:
            raise InputError(
                f"{results}from before {what}{',' * (_OF in what)} changed; give another "
                f"{'name to the arm' if arm else 'folder'}, or if it still does the same, delete {folder / NAME}"
            )
    if changed:
        warn(f"{results}from before {changed[0].partition(_OF)[0]} was mended, and goes on from them")
    return bool(changed)


def _records(known: Digests, before: Digests, after: Digests) -> Digests:
    """Values that the run itself has changed, such as a list of a function's calls. They say nothing of the code."""
    changed = [what for what, (how, _) in before.items() if how == VALUE and after.get(what) != before[what]]
    for what in (what for what in changed if known[what] != RECORD and not what.startswith(ATTRIBUTE)):
        warn(
            f"{what}, changed during the run. Runs share it and no checkpoint keeps it, so if it steers the "
            "evolution, keep it in `memory`"
        )
    return dict.fromkeys(changed, RECORD)

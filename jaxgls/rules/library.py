"""Where rules come from: built-in names, expressions and rule files."""

import os
import re
from collections.abc import Callable
from functools import cache
from typing import Any

from jaxgls.base.checks import checked_type
from jaxgls.base.errors import InputError, unknown
from jaxgls.base.files import File, PathLike, naming, read_text, write_file
from jaxgls.base.references import Reference, is_reference, reference
from jaxgls.rules.language import STANDARD, Language
from jaxgls.rules.parser import parse_expression
from jaxgls.rules.spellings import is_spelling
from jaxgls.rules.tracing import traced_rule
from jaxgls.rules.tree import Rule, guides_read

RULE_FORMAT = 3  # further functions, and parameters; 2 has several trees. A file gets the lowest that holds its rule

BUILTIN_RULES = {
    "gls": "length / (1 + penalty)",
    # phase is 0, 1, 2 in turn, which selects width, length and their sum
    "kgls": "(width * max(1 - phase, phase - 1) + length * min(phase, 1)) / (1 + penalty)",
    "random": "noise",
    # from: jaxgls train --config experiments/evolved.toml
    "evolved": "(width + (1 + penalty) + 0.8 * (nearest + demand) + extra) "
    "* (4 + extra / depth + border) / (1.2 + penalty)",
    # from: jaxgls train --config experiments/learned.toml
    "learned": "edge: width - penalty; weight: (saving + max(demand, length)) * length; threshold: nearest; chain: 1",
    # from: jaxgls train --preset tours
    "tour": "edge: max(alpha / noise / noise, alpha); weight: rank; threshold: alpha; chain: nearest",
}

RuleLike = Rule | str | os.PathLike | Callable


def parse_rule(rule: RuleLike, language: Language = STANDARD) -> Rule:
    """A `Rule` from a built-in name, an expression such as "width / (1 + penalty)", a rule file, or a function.

    The names are "kgls", "gls", "random", "learned", "evolved" and "tour". A function's parameters name terminals, as
    in `lambda width, penalty: width / (1 + penalty)`, and it is traced into a tree. One whose first parameter is
    `distance_matrix` or `distances` is a guide, and gives the rule "guide / (1 + penalty)". `language` holds any
    terminals and functions of your own.

    An expression has at most 64 levels, and a `where` counts as two of its 512 nodes. These notations are read too:

    - Python's `a if c else b`, `and`, `or`, `not`, `%` and `//`, and NumPy's names, such as `np.clip`, `maximum`,
      `log1p`, `sign` and `hypot`.
    - DEAP's, as in `add(width, mul(length, protectedDiv(1, penalty)))`. Name the arguments after terminals with
      `renameArguments`.
    - SymPy's `str` and `srepr`, with `Abs`, `Max`, `Piecewise` and `Heaviside`. A `^` is a power, or between two
      comparisons their exclusive or.

    A function is traced about as fast as text is parsed, and a value that it uses twice stands in the tree twice. One
    that is jitted, or that calls `jax.nn` or `jax.lax`, is traced by JAX instead. That takes some milliseconds, and it
    cannot also call NumPy.

    Raises:
        InputError: For an unknown name or terminal, bad syntax, a function that cannot be traced, or more than 512
            nodes.
    """
    checked_type("language", language, Language)
    if isinstance(rule, Rule):
        return rule
    if isinstance(rule, os.PathLike):
        return read_rule(rule, language)
    if callable(rule):
        return traced_rule(rule, language)
    if not isinstance(rule, str):
        raise InputError(f"a rule is a name, an expression, a file or a function, not {type(rule).__name__}")
    try:
        return _parse_text(rule, language)
    except InputError:
        if rule.strip() and (os.path.exists(rule) or re.search(r"\.[a-zA-Z]{2,}$", rule)):  # noqa: PTH110 (Path raises on long text)
            return read_rule(rule, language)
        if rule.isidentifier():
            raise unknown("rule or terminal", rule, [*BUILTIN_RULES, *language.terminal_names]) from None
        raise


def as_text(rule: Any) -> Any:
    """For a configuration, which holds only what can be stored. What is no `Rule` or function stays as it is."""
    if not isinstance(rule, Rule) and not callable(rule):
        return rule
    try:
        parsed = parse_rule(rule)
    except InputError as error:
        raise InputError(f"{error}\nFor terminals of your own, give parse_rule(function, language)") from None
    for name in guides_read(parsed):
        raise InputError(
            f"a configuration cannot hold a guide: add '{name}' to the language, and give the rule as text"
        )
    return str(parsed)


def checked_language(language: Any) -> Language | Reference | None:
    if is_reference(language):
        return reference(language)
    return checked_type("language", language, Language | None, 'a Language, or name one as "module:name"')


def language_of(language: Any) -> Language:
    """This runs the module that it names."""
    if isinstance(checked := checked_language(language), Reference):
        return checked_type(f"'{checked}'", checked.found, Language)
    return checked or STANDARD


def _without_comments(text: str) -> str:
    return " ".join(line.partition("#")[0] for line in text.splitlines())


def _parse_text(text: str, language: Language) -> Rule:
    if text in BUILTIN_RULES and language is STANDARD:
        return _builtin_rule(text)
    return parse_expression(_without_comments(text), language, BUILTIN_RULES)


@cache
def _builtin_rule(name: str) -> Rule:
    return parse_expression(BUILTIN_RULES[name])


def read_rule(path: PathLike, language: Language = STANDARD) -> Rule:
    text = read_text(path)
    with naming(path):
        version = re.search(r"#\s*jaxgls rule, format (\d+)", text, re.IGNORECASE)
        if version and int(version[1]) > RULE_FORMAT:
            raise InputError(f"rule format {version[1]} needs a newer jaxgls")
        return _parse_text(text, language)


def _format_of(text: str, language: Language) -> int:
    called = set(re.findall(r"(\w+) ?\(", text.lower())) - language.arities.keys()
    if re.search(r"[<>=^%&|~]|\*\*|//|\b(if|and|or|not)\b", text) or any(
        is_spelling(name, language) for name in called
    ):
        return RULE_FORMAT
    return 2 if ":" in text else 1


def write_rule(path: File, rule: RuleLike, note: str = "") -> None:
    """Write a rule file that `parse_rule` reads, to a path or an open file. `note` becomes a comment in it.

    The file holds the rule's parameters, but no code: read it in a language that has the same terminals and guides.

    After the trees comes a line `terminal = [...]` for each terminal with parameters: a JSON list of its arrays, in the
    order of `jax.tree.leaves`. The first line, `# jaxgls rule, format 1`, has the version: 2 for several trees, and 3
    for parameters or a function that does not evolve by default.
    """
    # Text is kept as it is, since it may name the terminals of any language.
    parsed = None if isinstance(rule, str) else parse_rule(rule)
    text = str(rule) if parsed is None else str(parsed).replace("; ", "\n")
    heading = f"jaxgls rule, format {_format_of(_without_comments(text), parsed.language if parsed else STANDARD)}"
    comments = [heading, *checked_type("note", note, str, "a string").splitlines()]
    write_file(path, "".join(f"# {comment}\n" for comment in comments) + f"{text}\n", ".rule")

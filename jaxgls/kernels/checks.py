"""Refuse a wrong argument by name, before JAX does so from deep within a trace."""

import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxgls.base.checks import checked_type, wrong_type
from jaxgls.base.errors import InputError
from jaxgls.rules.language import Language, beyond_standard, guides_of, has_own_code, tour_terminals
from jaxgls.rules.postfix import MAX_STEPS, Program
from jaxgls.search.additions import as_it_is_now, traced_terminals
from jaxgls.search.problem import Problem
from jaxgls.search.tour import Tour
from jaxgls.xla.runtime import refuse_if_forked


def checked_numbers(name: str, value: Any, dimensions: int, wanted: str, kind: Any = jnp.number) -> Any:
    """Return an array of so many dimensions, which may have been given as lists."""
    if not _is_array(array := _as_array(value), dimensions, kind):
        raise wrong_type(name, wanted, value)
    return array


def _as_array(value: Any) -> Any:
    if isinstance(value, list | tuple):
        parts = [_as_array(part) for part in value]
        return (
            jnp.stack(parts)
            if parts and all(_is_array(part, np.ndim(parts[0]), jnp.number) for part in parts)
            else value
        )
    return np.asarray(value) if isinstance(value, int | float) else value


def _is_array(value: Any, dimensions: int, kind: Any) -> bool:
    is_real = hasattr(value, "dtype") and not jnp.issubdtype(value.dtype, jnp.complexfloating)
    return is_real and jnp.issubdtype(value.dtype, kind) and value.ndim == dimensions


def check_pair(problem: Problem, tour: Tour) -> None:
    """Check that these are one problem and one tour of it, and that this process can compute."""
    refuse_if_forked()
    checked_type("problem", problem, Problem)
    checked_type("tour", tour, Tour)
    if np.ndim(problem.capacity) or np.ndim(tour.cost):
        raise InputError("this function takes one problem and one solution: use jax.vmap for stacks of them")
    if tour.position.shape != (problem.nodes,):
        raise InputError(f"the problem has {problem.nodes} nodes, and the solution {len(tour.position)}")


def checked_program(name: str, program: Program, dimensions: int = 1) -> Program:
    checked_type(name, program, Program)
    opcodes = checked_numbers("opcodes", program.opcodes, np.ndim(program.opcodes), "whole numbers", jnp.integer)
    if opcodes.ndim != dimensions:
        wanted = "one program" if dimensions == 1 else "a stack of programs, as from compile_rules"
        raise InputError(f"{name} must be {wanted}, and its opcodes have the shape {opcodes.shape}")
    constants = checked_numbers("constants", program.constants, dimensions, "an array like the opcodes")
    if constants.shape != opcodes.shape or not 0 < opcodes.shape[-1] <= MAX_STEPS:
        raise InputError(
            f"a program has from 1 to {MAX_STEPS} opcodes and as many constants, not {opcodes.shape[-1]} "
            f"and {constants.shape[-1]}"
        )
    return Program(opcodes, constants, program.data, program.language)


def language_for(program: Program, given: Language | None, terminals: int | None = None) -> Language:
    """Return the language that is given, or else the program's. Opcodes only number names, so another would misread.

    `terminals` is how many of them there are values for, if not for all.
    """
    own = program.language
    language = own if given is None else checked_type("language", given, Language)
    known = len(language.terminals) if terminals is None else terminals
    lacks_terminals = known < len(own.terminals) and (
        isinstance(program.opcodes, jax.core.Tracer) or _reads_past(program, known)
    )
    are_alike = language is own or (
        all(map(operator.eq, own.terminal_names, language.terminal_names))
        and list(own.arities.items()) == list(language.arities.items())
    )
    if lacks_terminals or not are_alike:
        raise _mismatch(own)
    return as_it_is_now(language)


def _reads_past(program: Program, terminals: int) -> bool:
    with jax.ensure_compile_time_eval():
        return bool(program.uses[..., terminals:].any())


def _mismatch(own: Language) -> InputError:
    return InputError(
        f"the program's language adds {', '.join(sorted(beyond_standard(own))) or 'nothing'}, which does not "
        "match: give one language to parse_rule, edge_features and this function"
    )


def check_readable(language: Language, problem: Problem) -> None:
    if tour_terminals(language) and not problem.is_tour:
        raise InputError(f"only tours have the language's terminal '{tour_terminals(language)[0]}'")


def ready_to_guide(problem: Problem, program: Program, given: Language | None) -> Program:
    """Return one program in the language that it is to search with."""
    language = language_for(checked_program("program", program), given)
    check_readable(language, problem)
    if not dict(language.data).keys() <= program.data.keys():
        raise _mismatch(program.language)
    for name in guides_of(language):
        if np.shape(program.data[name]) != (problem.nodes, problem.nodes):
            raise InputError(f"the guide '{name}' needs matrices of shape {(problem.nodes, problem.nodes)}")
    if has_own_code(language) and (names := traced_terminals(language)):
        raise InputError(
            f"the terminal '{names[0]}' reads a traced value from outside itself. Give with_terminal "
            f"parameters=, and pass the traced ones as program._replace(data={{'{names[0]}': parameters}})"
        )
    return Program(
        program.opcodes, program.constants, {name: program.data[name] for name, _ in language.data}, language
    )

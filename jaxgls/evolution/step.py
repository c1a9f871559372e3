"""Algorithm 1 as one pure step: from a generation that has been searched to the next population."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxgls.evaluation.scores import Scores
from jaxgls.evolution.outsider import as_told
from jaxgls.evolution.parts import Parts, Turn
from jaxgls.evolution.state import Birth, Evaluated, State
from jaxgls.niching import ControllerState, Gates, Generation, observe
from jaxgls.rules.tree import Rule

ROUNDS = 20  # of breeding, in which a screen may fill its places

Child = tuple[Rule, Birth]


class Info(NamedTuple):
    generation: Generation  # with the method's fitness and descriptors, its share and its archive
    gates: Gates
    log: dict[str, float]  # what the parts want in the history
    unbred: State  # where a run would stand that ended with this generation


def step(state: State, generation: Generation, parts: Parts, scores: Scores | None = None) -> tuple[State, Info]:
    """With `scores`, the method makes its own descriptors of them."""
    info = assess(state, generation, parts, scores)
    return reproduce(info.unbred, info.generation, parts), info


def begin(parts: Parts, depths: tuple[int, int], given: Sequence[Rule]) -> State:
    rng = np.random.default_rng(parts.settings.seed)
    if parts.outsider:
        born = [(rule, Birth("optimiser")) for rule in parts.outsider.ask_after([])]
    else:
        drawn = parts.variation.ramped_half_and_half(rng, parts.settings.population, depths)
        born = [(rule, Birth("given")) for rule in given] + [(rule, Birth("random")) for rule in drawn[len(given) :]]
    return _peopled(State([], {}, ControllerState(), Evaluated([], [], [], []), (), (), {}, {}), born, [], rng)


def assess(state: State, generation: Generation, parts: Parts, scores: Scores | None = None) -> Info:
    """Lines 1 to 11: the controller, and the archive."""
    seed, memory = (parts.settings.seed, generation.number, 0), parts.keeper.recall(state.memory)
    rng, own = np.random.default_rng([*seed, 1]), slice(generation.population)
    with parts.keeper.seeded(*seed):
        if scores is not None:
            generation = replace(generation, descriptors=parts.describe(Turn(generation, memory, rng), scores))
        generation = replace(generation, fitness=parts.rate(Turn(generation, memory, rng), scores))

        previous_archive_sizes = np.array([state.evaluated.sizes[index] for index in state.evaluated.archive], int)
        observed = generation.fitness[own], generation.sizes[own], generation.descriptors[own], previous_archive_sizes
        signals, gates = observe(state.controller, *observed, parts.settings.controller)
        gates, share = parts.control(Turn(generation, memory, rng), observed, signals, gates)
        generation = replace(generation, share=share)

        generation = replace(generation, archive=parts.archive(Turn(generation, memory, rng)))
    kept = parts.keeper.keep(memory)
    if parts.outsider:
        kept["told"] = [*state.memory.get("told", []), as_told(generation)]
    return Info(
        generation,
        gates,
        parts.keeper.log(memory),
        state.having_seen(generation)._replace(controller=signals, memory=kept),
    )


def reproduce(state: State, generation: Generation, parts: Parts) -> State:
    """Lines 12 to 18: elites, parents and their children."""
    rng = np.random.default_rng()
    rng.bit_generator.state = state.random_state
    if parts.outsider:
        asked = parts.outsider.ask_after(state.memory["told"])
        return _peopled(state, [(rule, Birth("optimiser")) for rule in asked], [], rng)

    turn = Turn(generation, parts.keeper.recall(state.memory), rng)
    with parts.keeper.seeded(parts.settings.seed, generation.number, 1):
        elites, parents = parts.select(turn)
        born = _copies(generation, elites, "elite") + _screened_children(turn, parents, parts)

    lasting = _copies(generation, generation.archive if parts.method.lasting else [], "survivor")
    return _peopled(state, born, lasting, rng)._replace(memory=parts.keeper.keep(turn.memory))


def _screened_children(turn: Turn, parents: Any, parts: Parts) -> list[Child]:
    """The parents breed again, in other pairs, until the places are filled. Copies of them fill any that are left."""
    kept: list[Child] = []
    for number in range(ROUNDS):
        if len(kept) >= len(parents):
            break
        orders = (turn.rng.permutation(parents) if number or n else parents for n in range(parts.method.brood))
        children = [child for order in orders for child in _children(turn, order, parts)]
        chosen = parts.screen(turn, [rule for rule, _ in children], [birth.parents for _, birth in children])
        kept += [children[index] for index in chosen]
    return (kept + _copies(turn.generation, parents, "copy"))[: len(parents)]


def _children(turn: Turn, parents: Any, parts: Parts) -> list[Child]:
    """Cross neighbouring pairs, then mutate each child, each with its own probability."""
    children = _copies(turn.generation, parents, "copy")
    for second in range(1, len(children), 2):
        if turn.rng.random() < parts.settings.crossover:
            (mother, hers), (father, his) = children[second - 1 : second + 1]
            daughter, son = parts.cross(turn, mother, father)
            children[second - 1] = daughter, hers if daughter is mother else hers.crossed_with(his)
            children[second] = son, his if son is father else his.crossed_with(hers)
    for index, (rule, birth) in enumerate(children):
        if turn.rng.random() < parts.settings.mutation and (mutant := parts.mutate(turn, rule)) is not rule:
            children[index] = mutant, birth.mutated()
    return children


def _copies(generation: Generation, indices: Any, operator: str) -> list[Child]:
    return [(generation.rules[index], Birth(operator, (int(index),))) for index in indices]


def _peopled(state: State, born: list[Child], lasting: list[Child], rng: np.random.Generator) -> State:
    """Those of the lasting rules that the population lacks survive beside it."""
    population, survivors = [rule for rule, _ in born], dict[Rule, Birth]()
    for rule, birth in lasting:
        if rule not in population:
            survivors.setdefault(rule, birth)
    births = (*(birth for _, birth in born), *survivors.values())
    return state._replace(
        population=population, survivors=tuple(survivors), births=births, random_state=dict(rng.bit_generator.state)
    )

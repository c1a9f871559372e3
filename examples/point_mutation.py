"""A mutation: one node of the edge tree becomes another with as many children, so the tree keeps its shape."""

from dataclasses import replace


def point(rng, rule, variation):
    nodes, at = list(rule.nodes), rng.integers(len(rule.nodes))
    if arity := rule.arity(nodes[at]):
        nodes[at] = rng.choice([name for name, its_arity in variation.functions.items() if its_arity == arity])
    else:
        (nodes[at],) = variation.random_tree(rng, 0, 0).nodes
    return replace(rule, nodes=tuple(nodes))

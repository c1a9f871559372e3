"""A screen: it rejects a child that is too large, or that simplifies to a rule that the run has searched before."""

import jaxgls


def novel(children, generation, memory, largest=40):
    seen, kept = memory.setdefault("seen", set()), {}
    seen.update(map(jaxgls.simplify, generation.rules))
    for child in children:
        if child.size <= largest and (simple := jaxgls.simplify(child)) not in seen:
            kept.setdefault(simple, child)
    memory["log"] = {"rejected": 1 - len(kept) / len(children)}
    return list(kept.values())

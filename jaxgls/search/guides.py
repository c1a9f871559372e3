"""A rule for one instance. Its guides are computed in the caller's thread, so drivers see only their matrices."""

from dataclasses import replace

import numpy as np

from jaxgls.base.checks import checked_array
from jaxgls.base.errors import InputError
from jaxgls.base.functions import asked_for, blaming, extras, name_of_function
from jaxgls.problem.instance import Instance
from jaxgls.rules.data import Guide
from jaxgls.rules.language import guides_of, tour_terminals
from jaxgls.rules.tree import Rule, guides_read, nodes_of, rule_with
from jaxgls.search.prepare import check_fits_one_search


def in_search_language(rule: Rule, instance: Instance) -> Rule:
    """On a tour all rules have its terminals, and so share compiled code."""
    return replace(rule, language=rule.language.for_tours()) if instance.is_tour else rule


def for_instance(rule: Rule, instance: Instance) -> Rule:
    """Guides that it does not read are left blank."""
    for name in () if instance.is_tour else (name for name in tour_terminals(rule.language) if name in nodes_of(rule)):
        raise InputError(f"the rule reads '{name}', which only tours have, and {instance.name} is no tour")
    guides, read = guides_of(rule.language), guides_read(rule)
    return rule_with(
        rule, {name: _computed(name, g, instance) if name in read else g.blank for name, g in guides.items()}
    )


def _computed(name: str, guide: Guide, instance: Instance) -> Guide:
    if (function := guide.function) is None:
        raise InputError(f"the guide '{name}' has no function, as in a rule from rule_of: parse its text anew")
    check_fits_one_search(instance)
    nodes = np.arange(instance.customers + 1)
    with blaming(f"the guide '{name_of_function(function)}' on {instance.name}", function):
        # Copies, since such functions often write to what they are given.
        offered = {"demands": instance.demands.copy(), "capacity": instance.capacity, "instance": instance}
        asked = asked_for(function, 1)
        offered["coordinates"] = instance.layout.copy() if "coordinates" in asked else ()
        answer = function(np.array(instance.distance(nodes[:, None], nodes), float), **extras(asked, offered))
        matrix = checked_array("its answer", answer)
        if matrix.shape != (len(nodes), len(nodes)):
            raise InputError(f"it must give a matrix of shape {(len(nodes), len(nodes))}, and gave {matrix.shape}")
    with np.errstate(over="ignore"):
        return Guide(content=matrix.astype(np.float32).tobytes())

"""Which instances are copies of each other, and so must count once as evidence."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from jaxgls.problem.instance import Instance, digest_of_rows


def identities(instances: Sequence[Instance]) -> list[str]:
    """Equal for copies in this list. Landmarks fix a map but not a matrix, so where one is suspect all is read."""
    counts = Counter(instance.essence for instance in instances)
    suspect = {each.essence for each in instances if each.matrix is not None and counts[each.essence] > 1}
    return [each.essence + (_all_distances(each) if each.essence in suspect else "") for each in instances]


def distinct(instances: Iterable[Instance], known: Iterable[Instance] = ()) -> list[Instance]:
    """Without copies of earlier ones, or of known ones."""
    earlier = list(known)
    together = [*earlier, *instances]
    firsts: dict[str, int] = {}
    for place, identity in enumerate(identities(together)):
        firsts.setdefault(identity, place)
    return [together[place] for place in firsts.values() if place >= len(earlier)]


def _all_distances(instance: Instance) -> str:
    nodes = np.arange(instance.customers + 1)
    return digest_of_rows(np.sort(instance.distance(node, nodes))[None] for node in nodes)

"""The rule `learned` against kgls at equal time, beside its edge tree alone and a hand-written rule with dials."""

import numpy as np
from common import fresh_instances, mean_costs, parser, save

import jaxgls
from jaxgls.evaluation.comparison import contrasts

# The best of each tree in factorial trials of some 45,000 searches, on other instances.
BY_HAND = "edge: width / (1 + penalty); weight: 0.5 / demand; threshold: nearest; chain: 2"


def main() -> None:
    options = parser(__doc__).parse_args()
    learned = jaxgls.parse_rule("learned")
    rules = {"kgls": "kgls", "learned": learned, "its edge tree": learned.trees["edge"], "by hand": BY_HAND}
    fresh = fresh_instances()
    x, xml = (
        [jaxgls.read_instance(p) for p in sorted((options.cvrplib / name).glob("*.vrp"))] for name in ("X", "XML100")
    )
    cases = [
        ("generated", fresh, 0.05, 3),
        ("generated", fresh[:180], 1, 1),
        ("X", x, 0.2, 5),
        ("X", x, 1, 3),
        ("XML100", xml, 0.05, 10),
        ("XML100", xml, 1, 1),
    ]
    rows = []
    for name, instances, seconds, seeds in cases:
        costs = mean_costs(list(rules.values()), instances, seeds, time_limit=seconds)
        pairs = [*contrasts(list(rules), costs), *contrasts(["by hand", "learned"], costs[np.array([3, 1])])]
        rows += [{"set": name, "seconds": seconds, "search_seeds": seeds, **pair.as_json()} for pair in pairs]
        table = save(options.out, "learned", rows)
        shown = table[["set", "seconds", "rule", "baseline", "change", "low", "high", "holm_p"]].tail(len(pairs))
        print(shown.to_string(index=False), flush=True)


if __name__ == "__main__":
    main()

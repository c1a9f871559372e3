"""The shipped rule and the hand-written ones against kgls, on instances that no training or tuning has seen."""

import time

import numpy as np
from common import fresh_instances, parser, save

import jaxgls
from jaxgls.evaluation.comparison import contrasts

RULES = ["kgls", "evolved", "gls", "random", "width / (1 + penalty)"]


def main() -> None:
    options = parser(__doc__).parse_args()
    fresh = fresh_instances()
    x, xml = (
        [jaxgls.read_instance(p) for p in sorted((options.cvrplib / name).glob("*.vrp"))] for name in ("X", "XML100")
    )
    cases = {
        "generated, 100 iterations": (fresh, {"iterations": 100}),
        "generated, 0.05 s": (fresh, {"time_limit": 0.05}),
        "generated, 1,000 iterations": (fresh[:90], {"iterations": 1000}),
        "X, 100 iterations": (x, {"iterations": 100}),
        "X, 1 s": (x, {"time_limit": 1}),
        "XML100, 100 iterations": (xml, {"iterations": 100}),
        "XML100, 0.1 s": (xml, {"time_limit": 0.1}),
    }
    rows = []
    for case, (instances, budget) in cases.items():
        started = time.perf_counter()
        scores = jaxgls.evaluate(RULES, instances, driver="fused", **budget)
        names, costs, iterations = RULES, scores.costs, scores.iterations.mean(axis=1)
        if case == "generated, 100 iterations":
            # `evolved` may double its perturbations. This control separates that from its choice of edges.
            longer = jaxgls.SearchSettings(moves=2 * jaxgls.SearchSettings().moves)
            control = jaxgls.evaluate(["kgls"], instances, driver="fused", settings=longer, **budget)
            names, costs, iterations = (
                [*RULES, "kgls, twice the moves"],
                np.r_[costs, control.costs],
                np.r_[iterations, 100],
            )
        for contrast, done in zip(contrasts(names, costs), iterations[1:], strict=True):
            rows.append({"case": case, **contrast.as_json(), "iterations": done, "baseline_iterations": iterations[0]})
        table = save(options.out, "rules", rows)
        print(f"{case}: {time.perf_counter() - started:.0f} s", flush=True)
    print(table[["case", "rule", "change", "low", "high", "holm_p", "verdict", "iterations"]].to_string(index=False))


if __name__ == "__main__":
    main()

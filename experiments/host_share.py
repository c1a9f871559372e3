"""The share of a training run that is not searching: the method's step, and all else outside the driver.

Each of the paper's methods is trained once as in the stored study, with 30 iterations a search.
Longer searches make the share smaller.
"""

import tempfile
import time

from common import parser, save

import jaxgls
from jaxgls import niching


def timed(method: str) -> dict[str, object]:
    class Timed(jaxgls.Fused):
        def run(self, *arguments: object) -> list:
            started = time.perf_counter()
            outcomes = super().run(*arguments)
            searching.append(time.perf_counter() - started)
            return outcomes

    def note(trainer: jaxgls.Trainer) -> None:
        marks.append(time.perf_counter())
        steps.append(trainer.niching_seconds)

    searching, marks, steps = [], [], []
    with tempfile.TemporaryDirectory() as folder:
        config = jaxgls.TrainConfig(method, iterations=30, verdict_pairs=1)
        jaxgls.train(config, folder, driver=Timed(), on_generation=note)
    total = marks[-1] - marks[0]
    shares = {"step_percent": sum(steps), "host_percent": total - sum(searching[: config.generations])}
    return {"method": method, "seconds": total, **{name: 100 * part / total for name, part in shares.items()}}


def main() -> None:
    options = parser(__doc__, cvrplib=False).parse_args()
    jaxgls.evaluate(["kgls", "gls"], jaxgls.generate_instances(200, 1), 1)  # compiles
    print(save(options.out, "host_share", list(map(timed, niching.METHODS))).round(2).to_string())


if __name__ == "__main__":
    main()

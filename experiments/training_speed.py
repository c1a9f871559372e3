"""The speed of training's searches beside another checkout, such as a release. Costs and counters must be the same.

A core's speed drifts. So for one core, both sides run at once on that core, and their CPU times are compared. For two
cores and for a whole run they take turns, and the clock is compared. `git worktree add ../release COMMIT` makes the
other checkout.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

from common import parser, save

import jaxgls

# It uses public names alone, so that any release runs it. It answers each line with a line.
SEARCHER = """
import hashlib, json, os, resource, sys, time
os.sched_setaffinity(0, json.loads(sys.argv[1]))
import jaxgls
rules, instances = jaxgls.Trainer().ask(), jaxgls.generate_instances(200, seed=41)[4::18]
jaxgls.evaluate(rules[:2], instances, work=1)
print(flush=True)
for line in sys.stdin:
    started = time.perf_counter(), time.process_time()
    if line.strip() == "practical":
        found = repr(jaxgls.train(jaxgls.TrainConfig.preset("practical"))).encode()
    else:
        scores = jaxgls.evaluate(rules, instances, work=int(line))
        found = b"".join(part.tobytes() for part in (scores.costs, scores.evaluated, scores.executed, scores.work))
    seconds = {"clock": time.perf_counter() - started[0], "cpu": time.process_time() - started[1]}
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    print(json.dumps({**seconds, "peak_mb": memory, "digest": hashlib.sha256(found).hexdigest()}), flush=True)
"""
# Cores, the task, and how often it is repeated: in new processes, since one may be 5% faster than its twin throughout.
CASES = ((1, "30", 5), (1, "300", 3), (2, "30", 8), (2, "300", 3), (2, "practical", 1))


def started(folder: Path, cores: int) -> subprocess.Popen:
    environment = os.environ | {"PYTHONPATH": str(folder.resolve()), "PYTHONSAFEPATH": "1"}
    command = [sys.executable, "-c", SEARCHER, json.dumps(sorted(os.sched_getaffinity(0))[:cores])]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment)
    process.stdout.readline()
    return process


def answers(sides: dict[str, subprocess.Popen], task: str, at_once: bool) -> dict[str, dict]:
    found = {}
    for group in [sides] if at_once else [{name: process} for name, process in sides.items()]:
        for process in group.values():
            print(task, file=process.stdin, flush=True)
        found |= {name: json.loads(process.stdout.readline()) for name, process in group.items()}
    if len({answer.pop("digest") for answer in found.values()}) > 1:
        raise RuntimeError(f"the results of '{task}' differ")
    return found


def main() -> None:
    arguments = parser(__doc__, cvrplib=False)
    arguments.add_argument("other", type=Path, help="the other checkout")
    arguments.add_argument("--cores", type=int, nargs="+", default=[1, 2], help="which cases to run")
    options, rows = arguments.parse_args(), []
    folders = {"this": Path(jaxgls.__file__).parent.parent, "other": options.other}
    for folder in folders.values():
        started(folder, 2).communicate()  # compiling would count towards the peak of memory
    for cores, task, repeats in (case for case in CASES if case[0] in options.cores):
        for repeat in range(repeats):
            sides = {name: started(folder, cores) for name, folder in folders.items()}
            found = answers(dict(sorted(sides.items(), reverse=repeat % 2 == 1)), task, at_once=cores == 1)
            for name, answer in found.items():
                seconds = answer["cpu" if cores == 1 else "clock"]
                case = {"cores": cores, "task": task, "repeat": repeat, "checkout": name}
                rows.append({**case, "seconds": seconds, "peak_mb": answer["peak_mb"]})
            for process in sides.values():
                process.communicate()
    table = save(options.out, "training_speed", rows)
    seconds = table.pivot_table("seconds", ["cores", "task", "repeat"], "checkout")
    ratios = (seconds["other"] / seconds["this"]).groupby(["cores", "task"]).agg(["median", "min", "max"])
    print(ratios.join(table.pivot_table("peak_mb", ["cores", "task"], "checkout", "max")).round(2).to_string())


if __name__ == "__main__":
    main()

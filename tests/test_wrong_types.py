"""Every argument of every public function, given each of a few things that it cannot be."""

import inspect
import io

import numpy as np
import pytest

import jaxgls
from jaxgls import InputError, kernels, niching
from jaxgls.search.state import first_state
from tests.support import ROOT, SMALL_FILE, random_instance

INSTANCE, *OTHERS = (random_instance(seed, 5) for seed in range(8))
ROUTES = [[customer] for customer in range(1, 6)]
PROBLEM, TOUR = kernels.prepare(INSTANCE)
PROGRAM, FEATURES = kernels.compile_rule("gls"), np.ones((len(jaxgls.Language().terminals), 4), np.float32)
STATE = first_state(TOUR, 0)
TINY = jaxgls.TrainConfig(population=2, generations=1, customers=5, iterations=0)
SCORES = {"fitness": [0.1, 0.2], "sizes": [1, 3], "descriptors": np.ones((2, 6)), "share": 0.5}
POLICY = niching.POLICIES["bn-adaptive"]

# A value for each argument without a default. One name means one thing everywhere.
GOOD = {
    "instance": INSTANCE, "instances": [INSTANCE], "held_out": OTHERS, "routes": ROUTES, "cost": 5, "path": "a.txt",
    "rule": "gls", "rules": ["gls"], "problem": PROBLEM, "tour": TOUR, "customer": 1, "program": PROGRAM,
    "programs": kernels.compile_rules(["gls"]), "features": FEATURES, "iterations": 0, "nodes": TOUR.nodes,
    "move": kernels.Move(*np.zeros(3, np.int32), np.zeros((3, 8), np.int32)), "scheduler": "no-protocol://",
    "name": "quick", "compute": abs, "apply": abs, "arity": 1, "scores": [0.1, 0.2], "policy": POLICY, "population": 9,
    "gates": niching.Gates(True, True, True), "state": niching.ControllerState(),
    "previous_archive_sizes": [], "trees": {}, "rng": np.random.default_rng(0), "archive": [0], "out": "out",
    "slots": niching.Slots(1, 0, 1, 0), "config": jaxgls.StudyConfig(1, methods=["gpgls"], train=TINY),
    "study": ROOT / "experiments/results/study", "choose": np.resize, "function": abs, **SCORES,
}  # fmt: skip
ALSO = {
    jaxgls.Instance.from_arrays: {"coordinates": INSTANCE.coordinates, "demands": INSTANCE.demands, "capacity": 99},
    jaxgls.read_stops: {"path": "a.csv", "capacity": 9},
    jaxgls.read_routes: {"path": "a.csv"},
    jaxgls.train: {"config": TINY},
    kernels.step: {"state": STATE, "guidance": None},
    kernels.with_solution: {"state": STATE},
    jaxgls.Rule: {"nodes": ("length",)},
}
# Results, records and exceptions, which users receive and do not make.
RECEIVED = {
    "ClusterError", "FleetError", "InputError", "JaxglsWarning", "Instance", "Result", "Scores", "Edges", "LaneResult",
    "Move", "Problem", "Program", "Tour", "ControllerSettings", "ControllerState", "Gates", "Policy", "Slots",
    "Generation", "Variation", "Recording", "State", "StepInfo",
}  # fmt: skip
METHODS = [
    jaxgls.Instance.from_arrays, INSTANCE.cost, jaxgls.TrainConfig.preset, jaxgls.Language().with_terminal,
    jaxgls.Language().with_function, jaxgls.Trainer(TINY).tell, jaxgls.Trainer(TINY).batch, jaxgls.Trainer(TINY).seeds,
    jaxgls.parse_rule("gls").with_trees, jaxgls.SearchSettings.preset, niching.Method.preset, niching.Method().archive,
    jaxgls.Trainer(TINY).tell_scores, jaxgls.Language().with_guide,
]  # fmt: skip
FUNCTIONS = METHODS + [
    getattr(module, name)
    for module in (jaxgls, kernels, niching)
    for name in module.__all__
    if name not in RECEIVED and callable(getattr(module, name))
]
WRONG = [object(), {"a": 1}, [object()], "a\0b", 2.5j, None]
# Any text can be a name or be written; a Trainer's instances are whatever its user's evaluator takes.
ALLOWED = {("from_arrays", "name"): WRONG, ("write_rule", "note"): WRONG[3:4], ("batch", "instances"): WRONG[2:3]}
ALLOWED |= {("archive", "memory"): WRONG[1:2], ("with_terminal", "parameters"): WRONG[1:2]}
ALLOWED |= {("seeds", "instances"): WRONG[2:3], ("write_rule", "rule"): WRONG[3:4], ("Language", "digest"): WRONG[3:4]}


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_a_wrong_type_is_an_input_error(function, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.txt").write_text(SMALL_FILE)
    (tmp_path / "a.csv").write_text("route,stop,x,y,demand\n1,0,0,0,0\n1,1,500,0,1")
    parameters = inspect.signature(function).parameters
    good = {name: GOOD.get(name) for name, p in parameters.items() if p.default is p.empty} | ALSO.get(function, {})
    escaped = []
    for name, parameter in parameters.items():
        for wrong in WRONG:
            is_optional = wrong is None and (parameter.default is None or "None" in str(parameter.annotation))
            if is_optional or any(wrong is allowed for allowed in ALLOWED.get((function.__name__, name), [])):
                continue
            try:
                function(**good | {name: wrong})
                escaped.append((name, wrong, "accepted"))
            except InputError as error:
                assert "cannot reach" not in str(error) or name == "scheduler"
            except Exception as error:
                escaped.append((name, wrong, repr(error)[:80]))
    assert escaped == []


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: jaxgls.check_solution(INSTANCE, [1, 0, 2, 0]), "a list of routes, each a list of customers"),
        (lambda: jaxgls.check_solution(INSTANCE, [[1.5]]), "a customer must be a whole number"),
        (lambda: INSTANCE.cost([[-1]]), "customer -1 does not exist"),
        (lambda: jaxgls.solve("a.vrp"), "read_instance"),
        (lambda: jaxgls.solve(INSTANCE, driver=jaxgls.Fused), r"such as jaxgls.Fused\(\)"),
        (lambda: jaxgls.evaluate("kgls", [INSTANCE]), "a list of rules"),
        (lambda: jaxgls.read_instance(SMALL_FILE), "io.StringIO"),
        (lambda: jaxgls.read_instance(io.TextIOWrapper(io.BytesIO(b"\xff"), "utf-8")), "open it with 'rb'"),
        (lambda: jaxgls.train("practical"), "config must be a TrainConfig"),
    ],
)
def test_likely_mistakes_are_told_what_to_give(call, cause):
    with pytest.raises(InputError, match=cause):
        call()

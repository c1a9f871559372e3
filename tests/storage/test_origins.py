"""What a folder notices of changes to a user's code, and what it lets pass."""

import importlib
import json
import re
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest

from jaxgls import InputError, JaxglsWarning, Language
from jaxgls.base.references import anchored
from jaxgls.niching import ControllerState, Gates, Method
from jaxgls.storage.digests import digests
from jaxgls.storage.origins import Sources, guarding

MODULE = '''
import functools
import numpy as np
from numpy import add

LIMIT, TABLE, CALLS, SEEDS = 1, {"weight": 2}, [], 3

@functools.cache
def helper(value):
    return value + 10

class Settings:
    sign = +1

def gate(state, slack=0.5):
    """Whether it has stalled."""
    CALLS.append(state)  # a record
    return LIMIT <= add(helper(state.stagnation), 1) * TABLE["weight"] * Settings.sign + slack

def unused():
    return 100
'''


def guarded(folder, source, has_results=True):
    (folder / "ideas.py").write_text(source)
    method = Method(gates=[anchored("ideas:gate", folder)])
    return guarding(folder, {"": Sources(method, (), has_results)}, Language()), method


@pytest.mark.parametrize(
    ("old", "new", "what"),
    [
        ("SEEDS = 1,", "SEEDS = 2,", "the value 'LIMIT', of the gate, changed"),
        ("LIMIT <=", "LIMIT <", "the function 'gate'"),
        ("+ 10", "+ 11", "the function 'helper'"),
        ('"weight": 2', '"weight": 3', "the value 'TABLE'"),
        ("= +1", "= -1", "the class 'Settings'"),
        ("0.5", "0.6", "the function 'gate'"),
        ("import add", "import subtract as add", "the value 'add'"),
        ("has stalled", "has long\n    stalled", None),
        ('    """Whether it has stalled."""\n', "", None),
        ("a record", "its record\n\n", None),
        ("[], 3", "[], 30", None),
        ("100", "200", None),
        ("import functools", "\n\nimport functools", None),
    ],
)
def test_an_edit_is_refused_if_and_only_if_the_part_could_feel_it(tmp_path, old, new, what):
    assert old in MODULE
    with guarded(tmp_path, MODULE, has_results=False)[0]:
        pass
    guard, _ = guarded(tmp_path, MODULE.replace(old, new))
    if what is None:
        with guard:
            return
    with pytest.raises(InputError, match=re.escape(what)), guard:
        pass


def test_a_value_that_the_run_changes_is_named_once_and_then_left_out(tmp_path, recwarn):
    for number in range(3):
        guard, method = guarded(tmp_path, MODULE, has_results=number > 0)
        with guard:
            method.share_at(Gates(True, True, True), ControllerState())
    assert [str(warning.message)[:58] for warning in recwarn] == [
        "the value 'CALLS', of the gate, changed during the run. Ru"
    ]


def test_a_part_that_has_failed_may_be_changed_once(tmp_path):
    broken = MODULE.replace("CALLS.append(state)", "pass")
    guard, method = guarded(tmp_path, broken, has_results=False)
    with pytest.raises(InputError, match=r"ideas\.py, line 18: return LIMIT"), guard:
        method.share_at(None, "no state")
    with pytest.warns(JaxglsWarning, match="'helper' was mended"), guarded(tmp_path, broken.replace("10", "11"))[0]:
        pass
    with pytest.raises(InputError, match="'helper'"), guarded(tmp_path, broken.replace("10", "12"))[0]:
        pass


def test_an_earlier_releases_digests_are_replaced(tmp_path):
    earlier = {"the method's function 1, 'gate',": ["Python 3.11", "42285446580a0232"]}
    (tmp_path / "origins.json").write_text(json.dumps({"format": 1, "arms": {"": earlier}}))
    with pytest.warns(JaxglsWarning, match="an earlier jaxgls"), guarded(tmp_path, MODULE)[0]:
        pass
    with pytest.raises(InputError, match="'helper'"), guarded(tmp_path, MODULE.replace("+ 10", "+ 11"))[0]:
        pass


@dataclass(slots=True)
class Chooser:
    sign: float

    def __call__(self):
        return self.sign


def closing_over(sign):
    return lambda: sign[0]


def executed(sign):
    return eval(f"lambda: {sign}", {})


@pytest.mark.parametrize(
    "made_with",
    [
        lambda sign: partial(closing_over, sign=sign),
        Chooser,
        lambda sign: Chooser(sign).__call__,
        lambda sign: closing_over(np.array([sign])),
        lambda sign: Method(share=(sign + 1) / 4).archive,
        executed,
        lambda sign: [None, lambda: 1, lambda: -1][sign],
    ],
)
def test_a_function_is_known_by_what_it_is_bound_to(made_with):
    assert digests(made_with(1)) == digests(made_with(1)) != digests(made_with(-1))


def logging_gate(state, limit, log):
    log.append(state.stagnation)
    return state.stagnation >= limit


def other_gate(state, limit, log):
    return state.stagnation < limit


stagnation = 0  # only the name of an attribute there


@pytest.mark.filterwarnings("ignore:the argument 'log'")
def test_each_argument_is_guarded_by_itself_whatever_else_changed_or_failed(tmp_path, monkeypatch):
    def guard(gate, limit, has_results=True):
        method = Method(gates=[partial(gate, limit=limit, log=[]), lambda state: 1 / state.stagnation])
        return guarding(tmp_path, {"": Sources(method, (), has_results)}, Language()), method

    first, method = guard(logging_gate, 0, False)
    with pytest.raises(InputError, match="ZeroDivisionError"), first:
        method.share_at(None, ControllerState())
    monkeypatch.setitem(globals(), "stagnation", 1)
    for gate, limit, what in ((logging_gate, 1, "the argument 'limit'"), (other_gate, 0, "what is called")):
        with pytest.raises(InputError, match=what), guard(gate, limit)[0]:
            pass
    with guard(logging_gate, 0)[0]:
        pass


def test_the_part_that_handed_another_the_fault_may_be_mended(tmp_path):
    def guard(value, has_results):
        source = f"def one(state, memory):\n    return memory.setdefault(0, [{value}]) is not None\n"
        (tmp_path / "two.py").write_text(source + "def other(state, memory):\n    return memory[0][0]")
        method = Method(gates=anchored(["two:one", "two:other"], tmp_path))
        return guarding(tmp_path, {"": Sources(method, (), has_results)}, Language()), method

    first, method = guard("", False)
    with pytest.raises(InputError, match="'other': IndexError"), first:
        method.share_at(None, ControllerState(), memory={})
    with pytest.warns(JaxglsWarning, match="'one' was mended"), guard(1, True)[0]:
        pass


def test_a_module_that_was_edited_and_reloaded_is_noticed(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "reloaded.py").write_text("def gate(state):\n    return True")
    module = importlib.import_module("reloaded")
    before = digests(module.gate)
    (tmp_path / "reloaded.py").write_text("def gate(state):\n    return not True")
    assert digests(importlib.reload(module).gate) != before


def test_each_folder_has_its_own_neighbours(tmp_path):
    for number in (1, 2):
        (folder := tmp_path / str(number)).mkdir()
        (folder / "ideas.py").write_text("from neighbour_of_ideas import NUMBER")
        (folder / "neighbour_of_ideas.py").write_text(f"NUMBER = {number}")
        assert anchored("ideas:NUMBER", folder).found == number

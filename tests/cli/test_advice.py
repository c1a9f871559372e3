"""No message advises a flag that its command lacks."""

import ast
import re
from pathlib import Path

import pytest

import jaxgls
from jaxgls.cli.main import app, flags_by_command, for_command
from tests.support import SMALL_FILE

PACKAGE, FLAGS, FLAG = Path(jaxgls.__file__).parent, flags_by_command(), r"(?<![\w-])--(?!xla)[a-z][a-z-]*"
MODULES = {info.callback.__name__: info.callback.__module__.rpartition(".")[2] for info in app.registered_commands}


def texts(path):
    """All strings but docstrings, with those in f-strings joined and the module's constants filled in."""
    tree = ast.parse(path.read_text())
    skipped = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    constants = {getattr(node.targets[0], "id", ""): node.value for node in tree.body if isinstance(node, ast.Assign)}
    for node in (node for node in ast.walk(tree) if isinstance(node, ast.JoinedStr)):
        parts = [constants.get(getattr(part.value, "id", None), part) for part in node.values]
        skipped |= set(parts)
        yield "".join(str(part.value) if isinstance(part, ast.Constant) else "_" for part in parts)
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in skipped:
            yield node.value


def test_every_flag_in_every_message_is_one_of_the_command_that_shows_it():
    advising = [(path, text) for path in PACKAGE.rglob("*.py") for text in texts(path) if re.search(FLAG, text)]
    assert len(advising) > 12
    for path, text in advising:
        named = set(re.findall(FLAG, text)) - {"--version"}
        assert named <= set().union(*FLAGS.values()), text
        if path.parent.name == "cli":
            own = [name for name, module in MODULES.items() if module == path.stem.replace("solve_files", "solving")]
            assert any(named <= FLAGS[name] for name in own or FLAGS), text
        else:
            shown = f"out of device memory; {text}" if text.startswith("set --") else text
            for command, flags in FLAGS.items():
                assert set(re.findall(FLAG, for_command(shown, command))) <= flags, (command, text)


def test_a_study_can_follow_the_advice_on_rounding(cli, tmp_path, without_figures):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/a.vrp").write_text(SMALL_FILE.replace("CAPACITY", "SCALE : 100\nCAPACITY"))
    train = "[train]\ncustomers = 8\npopulation = 2\ngenerations = 1\niterations = 0\n"
    (tmp_path / "study.toml").write_text(f'seeds = 1\nmethods = ["gpgls"]\nbaselines = []\n{train}')
    command = ("study", tmp_path / "study.toml", "--out", tmp_path / "out", "--monitor", tmp_path / "mine")
    code, _, err = cli(*command)
    assert (code, "use --rounding none" in err) == (2, True)
    assert cli(*command, "--rounding", "none")[0] == 0


@pytest.mark.parametrize("name", ["share-0.3", "v1.final"])
def test_an_arms_name_with_a_dot_is_said_to_need_quotes(cli, tmp_path, name):
    (tmp_path / "study.toml").write_text(f"[arms.{name}]\nmethod.share = 0.3\n")
    assert f'needs quotes: [arms."{name}"]' in cli("study", tmp_path / "study.toml", "--dry-run")[2]

"""What release d80d709 evolved, and what it stored for a method made of a user's own functions."""

import json
import shutil
import warnings
from pathlib import Path

import pandas as pd

import jaxgls

RELEASE = Path(__file__).parent / "d80d709"


def names_of(program):
    names = {"__name__": "__main__"}
    exec(compile((RELEASE / program).read_text(), program, "exec"), names)
    return names


def test_the_methods_ask_for_the_very_rules_that_they_asked_for():
    assert names_of("evolve.txt")["digests"] == json.loads((RELEASE / "evolve.json").read_text())


def test_a_run_of_a_users_functions_resumes_to_the_releases_end(tmp_path):
    folder = shutil.copytree(RELEASE / "own-parts-half-run", tmp_path / "run")
    with warnings.catch_warnings(action="ignore"):  # of what has changed since the release
        jaxgls.train(names_of("own-parts.txt")["config"], folder)
    ours, theirs = (
        pd.read_json(path, lines=True) for path in (folder / "history.jsonl", RELEASE / "own-parts-end.jsonl")
    )
    pd.testing.assert_frame_equal(ours[theirs.columns], theirs, rtol=1e-9)

"""What releases evolved, and what they stored for methods made of a user's own parts or of other authors'."""

import json
import shutil
import warnings
from pathlib import Path

import pandas as pd
import pytest

import jaxgls

RELEASES = Path(__file__).parent


def names_of(program):
    names = {"__name__": "__main__"}
    exec(compile(program.read_text(), program.name, "exec"), names)
    return names


def test_the_methods_ask_for_the_very_rules_that_they_asked_for():
    release = RELEASES / "d80d709"
    assert names_of(release / "evolve.txt")["digests"] == json.loads((release / "evolve.json").read_text())


@pytest.mark.parametrize("parts", ["d80d709/own-parts", "aac24ee/memory", "aac24ee/object"])
def test_a_run_of_a_users_parts_resumes_to_the_releases_end(parts, tmp_path):
    folder = shutil.copytree(RELEASES / f"{parts}-half-run", tmp_path / "run")
    with warnings.catch_warnings(action="ignore"):  # of what has changed since the release
        jaxgls.train(names_of(RELEASES / f"{parts}.txt")["config"], folder)
    ours = pd.read_json(folder / "history.jsonl", lines=True)
    theirs = pd.read_json(RELEASES / f"{parts}-end.jsonl", lines=True)
    pd.testing.assert_frame_equal(ours[theirs.columns], theirs, rtol=1e-9)


def test_a_study_of_other_authors_methods_opens(tmp_path, without_figures):
    folder = shutil.copytree(RELEASES / "aac24ee/authors-study", tmp_path / "study")
    page = jaxgls.write_report(folder).read_text()
    assert all(method in page for method in ("lexicase", "double-tournament", "parsimony", "map-elites"))

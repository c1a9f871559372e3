import dataclasses
import re

import pytest

import jaxgls
from jaxgls.rules.language import STANDARD
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    """A page's examples share their names, and make their own assertions."""
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL):
        exec(compile(example, page.name, "exec"), names)
    assert "jaxgls" in names


def test_the_readme_shows_the_shipped_rule():
    shown = re.search(r"```\n(edge:.*?)```", PAGES[0].read_text(), re.DOTALL)[1]
    assert jaxgls.parse_rule(shown) == jaxgls.parse_rule("learned")


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_every_public_name_setting_and_terminal_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    config = jaxgls.TrainConfig()
    keys = [
        field.name
        for settings in (
            config,
            config.search,
            config.controller,
            config.race,
            config.composition,
            jaxgls.StudyConfig(),
        )
        for field in dataclasses.fields(settings)
    ]
    names = [*jaxgls.__all__, *jaxgls.kernels.__all__, *keys, *STANDARD.terminal_names]
    assert [name for name in names if not re.search(rf"[`.\[]{name}\b", text)] == []

import dataclasses
import inspect
import re
from functools import cached_property
from types import FunctionType

import pytest

import jaxgls
from jaxgls import testing
from jaxgls.rules.language import STANDARD
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch, quick_studies):
    """A page's examples share their names, and make their own assertions."""
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL):
        exec(compile(example, page.name, "exec"), names)
    assert "jaxgls" in names
    for picture in re.findall(r"!\[.*\]\((.*)\)", page.read_text()) if page.parent.name == "tutorials" else ():
        assert list(tmp_path.rglob(picture)), f"the tutorial does not draw {picture}"


@pytest.mark.parametrize(("page", "name"), [("rules.md", "learned"), ("tours.md", "tour")])
def test_the_manual_shows_the_shipped_rule(page, name):
    shown = re.search(r"```\n(edge:.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)[1]
    assert jaxgls.parse_rule(shown) == jaxgls.parse_rule(name)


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
    names = [*jaxgls.__all__, *keys, *STANDARD.for_tours().terminal_names]
    assert [name for name in names if not re.search(rf"[`.\[]{name}\b", text)] == []


def test_every_public_name_and_method_has_a_docstring_that_names_only_its_own_arguments():
    public = [
        getattr(module, name) for module in (jaxgls, jaxgls.kernels, jaxgls.niching, testing) for name in module.__all__
    ]
    kinds = FunctionType | property | cached_property | classmethod
    for owner in [value for value in public if inspect.isclass(value)]:
        fields = getattr(owner, "__annotations__", ())
        public += [
            getattr(owner, name)
            for name, part in vars(owner).items()
            if name[0] != "_" and name not in fields and isinstance(part, kinds)
        ]
    for value in (value for value in public if not isinstance(value, dict | tuple)):
        text = inspect.cleandoc(value.__doc__ or "")
        assert text and not text.startswith(f"{getattr(value, '__name__', '')}("), value
        for section in re.findall(r"(?m)^(?:Args|Attributes):\n((?: +.*\n?)+)", text):
            known = {*inspect.signature(value).parameters, *getattr(value, "__annotations__", ())}
            assert set(re.findall(r"(?m)^    (\w+):", section)) <= known, value

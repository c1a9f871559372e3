"""A study's folder, read for a report."""

from pathlib import Path
from typing import Any, NamedTuple

from jaxgls.base.checks import checked_choice
from jaxgls.base.errors import InputError
from jaxgls.storage.folder import read_json
from jaxgls.study.manifest import NAME, Arm, arms_of
from jaxgls.study.report.published import published_as
from jaxgls.study.results import Results, read_results
from jaxgls.study.transfer import Transfer, read_transfers


class Study(NamedTuple):
    results: Results
    arms: dict[str, Arm]  # those with a finished run, which their references have too
    transfers: list[Transfer]
    manifest: dict[str, Any]

    @property
    def references(self) -> dict[str, str]:
        return {name: arm.reference for name, arm in self.arms.items() if arm.reference}

    def label(self, name: str) -> str:
        return self.arms[name].label if name in self.arms else name


def read_study(folder: Path, reference: str | None = None, paper: bool = True) -> Study:
    results, manifest = read_results(folder), read_json(folder / NAME)
    finished = set(results.runs["method"])
    arms = {arm.name: arm for arm in arms_of(manifest) if arm.name in finished}
    if unknown := finished - set(arms):
        raise InputError(f"{folder}: runs.csv has the arm '{min(unknown)}', and {NAME} does not")
    reference = None if reference is None else checked_choice("reference", reference, arms)
    for name, arm in arms.items():
        wanted = reference or arm.reference
        published = published_as(arm.changes, manifest["config"]) if paper else None
        arms[name] = arm._replace(reference=wanted if wanted in arms and wanted != name else None, published=published)
    if len(results.baselines):  # the first is the one that is compared with, however the file has been sorted
        places = {name: place for place, (name, _) in enumerate(manifest["config"]["baselines"])}
        in_order = results.baselines.sort_values("rule", key=lambda rules: rules.map(places), ignore_index=True)
        results = results._replace(baselines=in_order)
    return Study(results, arms, read_transfers(folder, list(arms)), manifest)

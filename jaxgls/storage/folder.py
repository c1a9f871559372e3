"""An output folder that belongs to one configuration, and to one process at a time."""

import json
import platform
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jaxgls
from jaxgls.base.errors import InputError, warn
from jaxgls.base.files import MAX_LARGE_BYTES, PathLike, checked_path, read_text, write_atomic
from jaxgls.base.sources import code_digest
from jaxgls.solving.strategies import strategy_named
from jaxgls.storage.locking import locked

FORMAT = 1  # of every JSON and CSV file in a run's or a study's folder
WITH_ARMS = 2  # of a study.json whose arms are more than the paper's methods
WITH_OWN = 3  # of one with a user's language or instances, or with a sweep
CODE = "the strategies' code"


@cache  # a look-up reads the installed packages' metadata, and each checkpoint would make it
def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("jax", "numpy", "scipy", "scikit-learn")}
    return {"jaxgls": jaxgls.__version__, "python": platform.python_version(), **libraries}


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_atomic(path, json.dumps({"format": FORMAT, **content}) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_LARGE_BYTES)
    try:
        content = json.loads(text)
        newer = content["format"] > (WITH_OWN if path.name == "study.json" else FORMAT)
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: damaged, or not written by jaxgls") from None
    if newer:
        raise InputError(f"{path}: format {content['format']} needs a newer jaxgls")
    return content


@contextmanager
def claim(
    path: PathLike,
    manifest_name: str,
    identity: Mapping[str, Any],
    defaults: Mapping[str, Any],
    strategies: Iterable[str] = (),
    lowest: Mapping[str, Callable[[Path], float]] | None = None,
) -> Iterator[Path]:
    """Lock a folder that is new or empty, or whose manifest holds this very identity.

    A manifest that is older than a key lacks it, and means its value in `defaults`. Only the single search keeps its
    results from release to release, so a folder whose `strategies` include another also remembers our code.
    A key of `lowest` may change, down to what its function gives for the folder. The manifest then takes it over.
    """
    may_change = not all(strategy_named(name).is_one_lane for name in strategies)
    now = versions() | ({CODE: (code_digest() or "edited")[:12]} if may_change else {})
    folder = checked_path(path, "out")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; give a folder")
    manifest = folder / manifest_name
    if not manifest.exists() and any(folder.glob("[!.]*")):
        raise InputError(f"{folder} holds other files and no {manifest_name}; give a new or empty folder")
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder):
        if manifest.exists():
            stored = read_json(manifest)
            there = stored.get("config", {})
            moved = {key: find(folder) for key, find in (lowest or {}).items() if there.get(key) != identity[key]}
            for key in (key for key in moved if identity[key] < moved[key]):
                raise InputError(
                    f"{folder}: {key} is {there.get(key)} there and {identity[key]} here; the least is {moved[key]}"
                )
            there |= {key: identity[key] for key in moved}
            _check_identity(folder, stored, now, *json.loads(json.dumps([identity, defaults])))
            if moved:
                write_json(manifest, stored)
        else:
            write_json(manifest, {"versions": now, "config": identity})
        for leftover in folder.rglob(".*.partial"):
            leftover.unlink()
        yield folder


def _check_identity(
    folder: Path,
    manifest: Mapping[str, Any],
    now: Mapping[str, str],
    identity: Mapping[str, Any],
    defaults: Mapping[str, Any],
) -> None:
    found = list(differences(manifest.get("config", {}), identity, defaults))
    if found:
        raise InputError(f"{folder} holds a different configuration ({'; '.join(found[:3])}); give another folder")
    then = manifest.get("versions", {})
    changed = [f"{name} {then.get(name)}" for name in now if then.get(name, now[name]) != now[name]]
    if changed:
        warn(f"{folder} was begun with {', '.join(changed)}; it may not end as an unbroken run would")


def differences(stored: Mapping[str, Any], wanted: Mapping[str, Any], defaults: Mapping[str, Any]) -> Iterator[str]:
    for key, value in wanted.items():
        there = stored.get(key, defaults.get(key))
        if isinstance(value, Mapping) and isinstance(there, Mapping):
            yield from differences(there, value, usual if isinstance(usual := defaults.get(key), Mapping) else {})
        elif there != value:
            yield f"{key} is {there} there and {value} here"

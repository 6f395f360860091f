"""This module derives node names from a log's site field, or from the names of its files."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

FASTLY_SERVER = re.compile(r"cache-([a-z]{3})(?:-[a-z]+[0-9]|-?[0-9]{4})[\w-]*", re.IGNORECASE)
_AIRPORT_SITE = re.compile(r"([A-Z]{3})(?:[0-9]{1,3}-[A-Z]+[0-9]+)?")

_DATE = re.compile(
    r"(?<![0-9])(?:19|20)[0-9]{2}([-_.]?)[01][0-9]\1[0-3][0-9](?:[-_.T]?[0-9]{2}){0,3}Z?"
)
_ENDINGS = re.compile(
    r"(?:[._]log|\.(?:csv|tsv|txt|json|jsonl|ndjson|parquet|gz|zst|bz2|xz))(?![a-z]).*|\.[0-9]+$",
    re.IGNORECASE,
)
_FILLER = re.compile(r"(?<![a-z0-9])(?:access|logs?)(?:\.[0-9]+$)?(?![a-z0-9])", re.IGNORECASE)


def site_of(name: str) -> str:
    """Reduce the name of a CDN's site or server to its airport code, in lower case.

    `FRA`, `FRA56-P2` and `cache-fra-etou8220141` all become `fra`. Other names are not changed.
    """
    edge = name.rpartition(", ")[2]  # a shielded request lists its servers, with the edge last
    match = FASTLY_SERVER.fullmatch(edge) or _AIRPORT_SITE.fullmatch(edge)
    return match[1].lower() if match else name


def nodes_of_files(paths: Sequence[Path]) -> dict[Path, str]:
    """Name a node for each file, after its folder if the folders differ, or else after the file.

    Dates and rotation suffixes are ignored. Beside other sites' folders, `fra/access.log` and
    `fra/access.log.2.gz` both give `fra`. So does a file named `fra-access-20240116.log`.
    """
    if not paths:
        return {}
    parents = [Path(os.path.abspath(path)).parent for path in paths]  # noqa: PTH100 (keeps links)
    root = os.path.commonpath(parents)
    folders = [_folder_name(parent.relative_to(root)) for parent in parents]
    if all(folders) and len(set(folders)) > 1:
        return dict(zip(paths, folders, strict=True))
    return {path: _file_name(path) for path in paths}


def _folder_name(folder: Path) -> str:
    undated = (_DATE.sub("", part).strip("-_.") for part in folder.parts)
    parts = (part for part in undated if not re.fullmatch(r"(\w+=)?[0-9]*", part))
    return as_text(next(parts, ""))


def _file_name(path: Path) -> str:
    stem = _DATE.sub("", _ENDINGS.sub("", path.name)).strip("-_. ")
    return as_text(_FILLER.sub("", stem).strip("-_. ") or stem.partition(".")[0] or "node")


def as_text(name: str) -> str:
    """Return a file's name with any bytes that are not UTF-8 replaced, so it can be printed."""
    return os.fsencode(name).decode(errors="replace")

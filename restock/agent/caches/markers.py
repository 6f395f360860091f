"""Routes as links in a folder, which nginx and Varnish look for on a miss and never on a hit.

So routes change with no reload, and outlast both the cache and the agent. Varnish can only ask
whether a path exists, so each link points to a folder in `sets` with an empty file for each answer.
A link's name is a number, never a key or a pattern. Two that share a number only send a miss to the
wrong peer.

    holders/NUMBER/TAG         this peer pins the object
    holders/NUMBER/spread      its holders share the misses
    holders/NUMBER/here        this node pins it, and takes from a peer only a copy that is there
    holders/NUMBER/first-TAG   except from this peer, which fetches it for all who pin it
    owners/SLOT/TAG            this peer owns the slot
    direct/NUMBER              ask only the origin
    families/NUMBER            the plan lists this family
    families/NUMBER/ungrouped  its misses pass the owner by
    families/NUMBER/homes      a link to the table of its homes, `homes-REACH`
    families/others            the same for a key in no listed family; without it there are none
    homes-REACH/SLOT/TAG       this peer is the slot's home

Where `owners/host-NUMBER` exists, that host's slots are `owners/NUMBER-SLOT`. Where
`owners/chained` does, a peer's miss goes on to an owner too. Nothing is named after a class's
position, so a family that changes class is one new link, and a peer that leaves moves only the
slots that it had.
"""

import os
import shutil
import tempfile
from collections import defaultdict
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path

from restock.agent.caches.base import CacheError
from restock.agent.node_plan import ClassRoute, Routes
from restock.agent.site import Site
from restock.model.traffic.keys import number_of

_MEMORY = "/dev/shm"
_NAMES_A_LINK = 30_000
_HOMES = "homes-"
_Table = dict[str, frozenset[str]]


class Markers:
    """The folder of routes, which this class brings in line with a node's `Routes`."""

    def __init__(self, site: Site) -> None:
        self._root, self._in_memory = site.markers, site.agent.routes_dir is None
        self._tags = {peer.name: peer.tag for peer in site.peers}

    def changes(self, routes: Routes) -> tuple[int, int]:
        added = removed = 0
        tables = self._wanted(routes)
        for name in tables.keys() | self._tables_of_homes():
            wanted = _entries(name, tables.get(name, {}))
            present = _entries(name, _read(self._root / name))
            added, removed = added + len(wanted - present), removed + len(present - wanted)
        return added, removed

    def write(self, routes: Routes) -> None:
        tables = self._wanted(routes)
        sets = {members for table in tables.values() for members in table.values()}
        try:
            if self._in_memory:
                _link_to_memory(self._root)
            (self._root / "sets").mkdir(parents=True, exist_ok=True)
            for members in sets:
                (folder := self._root / "sets" / _name_of(members)).mkdir(exist_ok=True)
                for member in members - _names_in(folder):
                    if member == "homes":
                        (homes,) = (each for each in members if each.startswith(_HOMES))
                        (folder / member).symlink_to(f"../../{homes}")
                    else:
                        (folder / member).touch()
            for name, table in tables.items():
                _write(self._root / name, table)
            for name in self._tables_of_homes() - tables.keys():
                shutil.rmtree(self._root / name)
            for name in _names_in(self._root / "sets").difference(map(_name_of, sets)):
                shutil.rmtree(self._root / "sets" / name)
        except OSError as error:
            raise CacheError(f"{self._root}: {error.strerror}") from None

    def _tables_of_homes(self) -> set[str]:
        return {folder.name for folder in self._root.glob(f"{_HOMES}*")}

    def _wanted(self, routes: Routes) -> dict[str, _Table]:
        """`direct` is first, so that no new route leads to a purged copy."""
        classes = [_answers_for(route) for route in routes.classes]

        @cache
        def members(*peers: str, spread: bool = False, first: str | None = None) -> frozenset[str]:
            names = [*map(self._tags.__getitem__, peers), *["spread"] * spread]
            if first is not None:
                names += ["here", f"first-{self._tags[first]}"] if first else ["here"]
            return frozenset(names)

        return {
            "direct": {str(number_of(key)): frozenset() for key in routes.direct},
            "holders": {
                str(number_of(key)): members(
                    *routes.holders.get(key, ()),
                    spread=key in routes.spread,
                    first=routes.pinned.get(key),
                )
                for key in routes.holders.keys() | routes.pinned.keys()
            },
            "owners": {
                **{str(slot): members(peer) for slot, peer in routes.owners.items()},
                **{
                    f"{host}-{slot}": members(peer)
                    for host, owners in routes.tenants.items()
                    for slot, peer in owners.items()
                },
                **{f"host-{host}": frozenset() for host in routes.tenants},
                **({"chained": frozenset()} if routes.chained else {}),
            },
            **{
                _HOMES + reach: {str(slot): members(peer) for slot, peer in homes.items()}
                for reach, homes in routes.homes.items()
            },
            "families": {
                **{str(number_of(family)): classes[at] for family, at in routes.families.items()},
                **({"others": classes[0]} if classes else {}),
            },
        }


def _answers_for(route: ClassRoute) -> frozenset[str]:
    """The table's name is among them, so that classes with other homes have another set."""
    homes = [] if route.homes is None else ["homes", _HOMES + route.homes]
    return frozenset(homes if route.grouped else [*homes, "ungrouped"])


def _link_to_memory(root: Path) -> None:
    """A name costs a third as much on a tmpfs. Where there is none, the routes stay on disk."""
    if root.exists() and (not root.is_symlink() or root.stat().st_uid == os.geteuid()):
        return
    root.unlink(missing_ok=True)
    root.parent.mkdir(parents=True, exist_ok=True)
    with suppress(OSError):
        folder = Path(tempfile.mkdtemp(prefix="restock-routes-", dir=_MEMORY))
        folder.chmod(0o755)
        root.symlink_to(folder)


def _read(folder: Path) -> _Table:
    table: _Table = {}
    by_inode: dict[int, frozenset[str]] = {}
    with suppress(FileNotFoundError), os.scandir(folder) as links:
        for link in links:
            if (inode := link.inode()) not in by_inode:
                by_inode[inode] = _names_in(Path(link))
            table[link.name] = by_inode[inode]
    return table


def _write(folder: Path, wanted: _Table) -> None:
    """Most names are hard links to one symbolic link, which is several times quicker."""
    folder.mkdir(exist_ok=True)
    present, new = _read(folder), defaultdict(list)
    for name, members in wanted.items():
        if present.get(name) != members:
            new[members].append(name)
    handle = os.open(folder, os.O_RDONLY)
    try:
        for members, names in new.items():
            for count, name in enumerate(names):
                if name in present:
                    os.unlink(name, dir_fd=handle)
                if not count % _NAMES_A_LINK:
                    os.symlink(f"../sets/{_name_of(members)}", first := name, dir_fd=handle)
                else:
                    os.link(
                        first, name, src_dir_fd=handle, dst_dir_fd=handle, follow_symlinks=False
                    )
        for name in present.keys() - wanted.keys():
            os.unlink(name, dir_fd=handle)
    finally:
        os.close(handle)


def _names_in(folder: Path) -> frozenset[str]:
    return frozenset(each.name for each in folder.glob("*"))


def _name_of(members: frozenset[str]) -> str:
    return sha256(" ".join(sorted(members)).encode()).hexdigest()[:16]


def _entries(folder: str, table: _Table) -> set[tuple[str, object]]:
    """The routes in a table. A family is one route, and elsewhere each answer is."""
    if folder == "families":
        return set(table.items())
    return {(name, member) for name, members in table.items() for member in members or [""]}

"""Routes as empty files, which nginx and Varnish look for on a miss and never on a hit.

So routes change with no reload, and outlast both the cache and the agent. A file's name is a
number, never a key. Two keys that share a number only send a miss to a peer that lacks it.

    holder-TAG/NUMBER   this peer pins the object       spread/NUMBER   its holders share the misses
    owner-TAG/SLOT      this peer owns the slot         direct/NUMBER   ask only the origin
"""

import os
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from restock.agent.caches.base import CacheError
from restock.agent.keys import number_of
from restock.agent.orders import Routes
from restock.agent.site import Site

_LINKS_A_FILE = 30_000
_Names = defaultdict[str, set[str]]


class Markers:
    def __init__(self, site: Site) -> None:
        self._root = site.markers
        self._tags = {peer.name: peer.tag for peer in site.peers}

    def changes(self, routes: Routes) -> tuple[int, int]:
        wanted, present = self._wanted(routes), self._present()
        folders = wanted.keys() | present.keys()
        return (
            sum(len(wanted[folder] - present[folder]) for folder in folders),
            sum(len(present[folder] - wanted[folder]) for folder in folders),
        )

    def write(self, routes: Routes) -> None:
        """New routes come before old ones go."""
        wanted, present = self._wanted(routes), self._present()
        try:
            for folder, names in wanted.items():
                _create(self._root / folder, names - present[folder])
            for folder, names in present.items():
                for name in names - wanted[folder]:
                    (self._root / folder / name).unlink(missing_ok=True)
        except OSError as error:
            raise CacheError(f"{self._root}: {error.strerror}") from None

    def _wanted(self, routes: Routes) -> _Names:
        wanted: _Names = defaultdict(set)
        wanted["direct"] = {str(number_of(key)) for key in routes.direct}
        wanted["spread"] = {str(number_of(key)) for key in routes.spread}
        holders = {peer: wanted[f"holder-{tag}"] for peer, tag in self._tags.items()}
        for key, peers in routes.holders.items():
            name = str(number_of(key))
            for peer in peers:
                holders[peer].add(name)
        for slot, peer in routes.owners.items():
            wanted[f"owner-{self._tags[peer]}"].add(str(slot))
        return wanted

    def _present(self) -> _Names:
        present: _Names = defaultdict(set)
        for folder in self._root.glob("*/"):
            with suppress(OSError), os.scandir(folder) as entries:
                present[folder.name] = {entry.name for entry in entries}
        return present


def _create(folder: Path, names: set[str]) -> None:
    """Most are hard links to the first, which is several times quicker than a file each."""
    if not names:
        return
    folder.mkdir(parents=True, exist_ok=True)
    handle = os.open(folder, os.O_RDONLY)
    try:
        first = ""
        for count, name in enumerate(names):
            if count % _LINKS_A_FILE:
                os.link(first, name, src_dir_fd=handle, dst_dir_fd=handle)
            else:
                (folder / (first := name)).touch()
    finally:
        os.close(handle)

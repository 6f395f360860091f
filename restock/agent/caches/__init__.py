"""The caches that an agent can drive, one a file."""

from collections.abc import Callable

from restock.agent.caches.base import Cache
from restock.agent.caches.hook import Hook
from restock.agent.caches.nginx import Nginx
from restock.agent.caches.varnish import Varnish
from restock.agent.site import Site

CACHES: dict[str, Callable[[Site], Cache]] = {"nginx": Nginx, "varnish": Varnish, "hook": Hook}

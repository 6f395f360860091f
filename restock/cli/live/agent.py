"""`restock agent` runs the daemon that makes one cache follow the plan."""

from typing import Annotated

import typer

from restock.cli import options
from restock.cli.settings import settings_from
from restock.cli.terminal import note, print_lines
from restock.errors import InputError


def agent(
    cache: Annotated[str, typer.Option(metavar="KIND", help="nginx, varnish or hook.")],
    node: Annotated[str, typer.Option(metavar="NAME", help="This cache's name in the fleet.")],
    config: options.Config = None,
    overrides: options.Overrides = None,
    print_config: Annotated[
        bool, typer.Option("--print-config", help="Print a complete configuration for the cache.")
    ] = False,
    print_include: Annotated[
        bool, typer.Option("--print-include", help="Print the part for an existing one to include.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print what would change, and change nothing.")
    ] = False,
) -> None:
    """Make a cache follow the plan, until SIGTERM.

    It also reports the cache's traffic.
    """
    from restock.agent import main as program
    from restock.agent.caches import CACHES
    from restock.agent.dry_run import changes
    from restock.agent.site import site_of

    if cache not in CACHES:
        raise InputError(f"--cache: {cache!r} is unknown; the choices: {', '.join(CACHES)}")
    if print_config + print_include + dry_run > 1:
        raise InputError("give only one of --print-config, --print-include and --dry-run")
    settings = settings_from(config, overrides)
    site = site_of(settings, node)
    backend = CACHES[cache](site)
    if print_config or print_include:
        print(backend.config(whole=print_config))
    elif dry_run:
        print_lines(changes(settings.kafka, site, backend))
    else:
        program.run(settings.kafka, site, backend, note)

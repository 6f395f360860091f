"""`restock purge` asks every agent to remove objects from its cache."""

from typing import Annotated

import typer

from restock.cli import options
from restock.cli.settings import settings_from
from restock.cli.terminal import note, print_lines
from restock.support.wording import printable


def purge(
    keys: Annotated[list[str], typer.Argument(metavar="KEY", help="Such as example.org/a.zip.")],
    config: options.Config = None,
    overrides: options.Overrides = None,
    wait: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="How long to wait for the agents.")
    ] = 60,
) -> None:
    """Remove objects from every cache that has an agent."""
    from restock.agent import purging

    troubles = purging.purge(settings_from(config, overrides), keys, wait)
    if confirmed := [node for node in troubles if troubles[node] is None]:
        print_lines([f"Purged on {', '.join(confirmed)}."])
    if waiting := [node for node in troubles if troubles[node] is not None]:
        note(f"Not confirmed by {', '.join(waiting)}. Each purges when its agent is back.")
        for node in waiting:
            if trouble := troubles[node]:
                note(printable(f"{node}: {trouble}"))
    elif not troubles:
        note("No agent has reported yet. Each purges when it starts.")
    if waiting or not troubles:
        raise typer.Exit(1)

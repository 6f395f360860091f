"""`restock purge`."""

from typing import Annotated

import typer

from restock.cli.options import Config, Overrides
from restock.cli.terminal import note, printable


def purge(
    keys: Annotated[list[str], typer.Argument(metavar="KEY...", help="Such as example.org/a.zip.")],
    config: Config = None,
    overrides: Overrides = None,
    wait: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="How long to wait for the agents.")
    ] = 60,
) -> None:
    """Remove objects from every cache that has an agent."""
    from restock.agent import purging
    from restock.config import load_settings

    done = purging.purge(load_settings(config, overrides or ()), keys, wait)
    if confirmed := [node for node in done if done[node]]:
        print(printable(f"Purged on {', '.join(confirmed)}."))
    if waiting := [node for node in done if not done[node]]:
        note(f"Not confirmed by {', '.join(waiting)}. Each purges when its agent is back.")
    elif not done:
        note("No agent has reported yet. Each purges when it starts.")
    if waiting or not done:
        raise typer.Exit(1)

"""`restock explain` asks the running service where an object's copies are, and why."""

from typing import Annotated

import typer

from restock.cli import options
from restock.cli.settings import settings_from
from restock.cli.terminal import print_result


def explain(
    key: Annotated[str, typer.Argument(metavar="KEY", help="The object's key, or its URL.")],
    config: options.Config = None,
    overrides: options.Overrides = None,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """Ask the running service where an object's copies are, and why.

    For any key, it also gives the class, and where a miss at each node goes.
    """
    from restock.cli.live.client import Client

    answer = Client(settings_from(config, overrides).http, url).explain(key)
    print_result(answer, answer["text"], as_json)

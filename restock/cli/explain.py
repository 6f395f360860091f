"""`restock explain`: why an object is where it is."""

import json
from typing import Annotated
from urllib.parse import quote

import typer

from restock.cli.client import Client, Url
from restock.cli.options import Config, Json, Overrides
from restock.cli.terminal import printable


def explain(
    key: Annotated[str, typer.Argument(help="The object's key, or its URL.", show_default=False)],
    config: Config = None,
    overrides: Overrides = None,
    url: Url = None,
    as_json: Json = False,
) -> None:
    """Ask the running service what an object's demand is, where its copies are, and why."""
    answer = Client(config, overrides, url).get(explain_path(key))
    print(json.dumps(answer, indent=2) if as_json else "\n".join(map(printable, answer["text"])))


def explain_path(key: str) -> str:
    return f"explain?key={quote(key, safe='', errors='replace')}"

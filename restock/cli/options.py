"""The flags that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Config = Annotated[
    Path | None, typer.Option("--config", "-c", metavar="FILE", help="A YAML settings file.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="K=V", help="Change one setting, such as policy.round=30m."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]

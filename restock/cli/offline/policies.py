"""`restock policies` lists the presets and methods that a policy can use."""

from collections.abc import Iterator

from restock.cli import options
from restock.cli.terminal import print_result

_HEADINGS = {
    "name": "Presets, for --policy or policy.name. Each is edge-lru with the methods shown",
    "partition": "policy.partition: which nodes form a group",
    "route": "policy.route: where a miss on an unpinned object goes",
    "placement": "policy.placement: what each round pins where",
    "reaction": "policy.reaction: what a loss triggers between rounds",
    "eviction": "policy.eviction: how unpinned space is run",
    "baselines": "Baselines, only for `restock replay --policy`",
}


def policies(as_json: options.Json = False) -> None:
    """List the presets, their methods, and replay's baselines."""
    from restock.controller.catalogue import catalogue
    from restock.replay.baselines.contenders import REPLAY_ONLY

    choices = catalogue() | {"baselines": REPLAY_ONLY}
    print_result(choices, _lines(choices), as_json)


def _lines(choices: dict[str, dict[str, str]]) -> Iterator[str]:
    for setting, lines in choices.items():
        width = max(map(len, lines))
        yield _HEADINGS[setting]
        yield from (f"  {name:{width}}  {line}" for name, line in lines.items())
        yield ""
    yield "Try one with: restock replay LOG --policy leconte, or --set policy.placement=swapping"

"""`restock policies`: what is there to choose from?"""

import json

from restock.cli import options

_HEADINGS = {
    "name": "Presets, for --policy or policy.name. Each is edge-lru with the methods shown",
    "partition": "policy.partition: which nodes form a group",
    "route": "policy.route: where a miss on an unpinned object goes",
    "placement": "policy.placement: what each round pins where",
    "reaction": "policy.reaction: what a loss triggers between rounds",
    "eviction": "policy.eviction: how unpinned space is run",
}


def policies(as_json: options.Json = False) -> None:
    """List the presets, and the methods that a policy can be made of."""
    from restock.controller.catalogue import catalogue

    choices = catalogue()
    if as_json:
        print(json.dumps(choices, indent=2))
        return
    for setting, lines in choices.items():
        width = max(map(len, lines))
        print(
            _HEADINGS[setting],
            *(f"  {name:{width}}  {line}" for name, line in lines.items()),
            sep="\n",
            end="\n\n",
        )
    print("Try one with: restock replay LOG --policy leconte, or --set policy.placement=swapping")

"""What a loss triggers between rounds."""

from restock.controller.reaction.base import Reaction
from restock.controller.reaction.replicate import Replicate

REACTIONS: dict[str, type[Reaction]] = {"none": Reaction, "replicate": Replicate}

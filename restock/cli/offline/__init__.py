"""The commands that need no broker and no running service."""

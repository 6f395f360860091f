"""These commands need no broker and no running service."""

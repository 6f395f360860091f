"""This package turns access logs into frames of requests.

A log passes through these stages, in order:
- `files` finds the files, decompresses them and cuts their text into blocks of lines.
- `parsing` detects the format, out of those in `formats`, and splits each line into fields.
- `interpreter` decides which lines are requests, and reads their values with `fields`.
- `spool` sorts the requests by time, on disk.

`reader.read_logs` runs the stages on finished files and returns a `Log`. `live.follow` runs the
same parser and interpreter on files that are still being written.
"""

from restock.logs.log import Log
from restock.logs.reader import read_logs

__all__ = ["Log", "read_logs"]

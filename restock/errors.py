"""The one error that users are meant to see."""


class InputError(Exception):
    """Something the user can fix. The message is one line: the place, the cause, what to do."""

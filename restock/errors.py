"""This module defines the one error that users are meant to see."""


class InputError(Exception):
    """This error reports a problem that the user can fix, such as a bad setting or log.

    Its message is one line that gives the place, the cause and what to do. The command line prints
    it without a traceback, and exits with status 2.
    """

"""Every error is one of three kinds: retry, reject the message, or stop.

Each carries a sentence that names the cause and the remedy, and never a secret.
"""


class Retry(Exception):
    """A server is away for now. The same call may succeed later, and nothing was lost."""


class Reject(ValueError):
    """One message, or one line of a file, cannot be read. The rest go on."""


class Stop(Exception):
    """The command cannot go on. The command line prints the sentence and exits with 1."""


class Misread(Stop):
    """The options do not settle what the next messages mean. Other options may, with no loss."""

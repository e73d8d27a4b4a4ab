"""Every error is one of three kinds: retry, reject the message, or stop.

Each carries a sentence that names the cause and the remedy, and never a secret.
"""


class Retry(Exception):
    """A server is down for now. The same call may succeed later, and nothing was lost."""


class Reject(ValueError):
    """One message, or one line of a file, cannot be read. The others are still read."""


class Stop(Exception):
    """The command cannot go on. The command line prints the sentence and exits with 1."""


class Misread(Stop):
    """The next messages are ambiguous under these options. A restart with others loses nothing."""

"""The one error that users are meant to see."""


class InputError(ValueError):
    """Input that cannot give a trustworthy result. The message names the cause and the cure.

    Like every warning, it names an argument as Python spells it, in backticks. The command line puts its
    own flag there.
    """

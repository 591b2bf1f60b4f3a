"""The failures that a user or an agent is told about. Anything else is a bug."""


class InputError(Exception):
    """The user's input cannot be used. The message names the file, key or line, and the cause."""


class RunError(Exception):
    """The input was sound, but the work could not be done."""


class MalformedError(Exception):
    """A peer sent something that the protocol does not allow."""


class SettingWarning(UserWarning):
    """A setting is legal, but can hardly be what was meant."""

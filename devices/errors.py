"""The one error that users see."""

from .text import without_passwords


class InputError(ValueError):
    """Something the user can put right. The message is one line: the cause, then the cure."""

    def __init__(self, message: str = "") -> None:
        # A mistyped URL is taken for a file or an address, and would be quoted whole.
        super().__init__(without_passwords(str(message)))


def wrong_kind(name: str, value: object, wanted: str) -> InputError:
    return InputError(f"{name} cannot be of type {type(value).__name__}; give {wanted}")

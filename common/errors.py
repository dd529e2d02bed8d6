"""The one error that users see."""


class InputError(ValueError):
    """Something the user can put right. The message is one line: the cause, then the cure."""


def wrong_kind(name: str, value: object, wanted: str) -> InputError:
    return InputError(f"{name} cannot be of type {type(value).__name__}; give {wanted}")

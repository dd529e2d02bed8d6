"""`--config FILE`: a TOML file whose keys are the command's own flags."""

from os.path import expanduser
from pathlib import Path
from typing import Any
lazy import difflib
lazy import tomllib

from typer import BadParameter, Context


def load_config(context: Context, path: Path | None) -> Path | None:
    """Makes the file's values the defaults, so that the command line still wins."""
    if path is None:
        return None
    try:
        settings = tomllib.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise BadParameter(f"cannot read {path}: {error.strerror}") from error
    except ValueError as error:
        raise BadParameter(f"{path} is not TOML in UTF-8: {error}") from error
    known = [str(parameter.name) for parameter in context.command.params if not parameter.is_eager]
    defaults: dict[str, Any] = {}
    for key, value in settings.items():
        name = key.replace("-", "_")
        if name not in known:
            close = difflib.get_close_matches(name, known, 1)
            hint = f" (did you mean {close[0].replace('_', '-')}?)" if close else ""
            raise BadParameter(f"{path} has the unknown setting {key!r}{hint}")
        if name == "sources":
            defaults[name] = [
                expanduser(str(item)) for item in (value if isinstance(value, list) else [value])
            ]
        elif isinstance(value, list | dict):
            raise BadParameter(f"{key} in {path} takes a single value")
        else:
            defaults[name] = expanduser(str(value))  # checked like the flag's own text
    context.default_map = defaults
    return path

"""Prints pip constraints that hold each dependency of the product at its lower bound."""

import re
import tomllib
from pathlib import Path

_FOR_DEVELOPERS = ("tools", "train", "peers", "test")


def constraints(pyproject: Path) -> list[str]:
    project = tomllib.loads(pyproject.read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    wanted = project["dependencies"] + [
        line for extra, lines in extras.items() if extra not in _FOR_DEVELOPERS for line in lines
    ]
    bounds = (re.match(r"([\w.-]+)>=([\d.]+)", line) for line in wanted)
    return [f"{bound[1]}=={bound[2]}" for bound in bounds if bound]


if __name__ == "__main__":
    print(*constraints(Path(__file__).parent.parent / "pyproject.toml"), sep="\n")

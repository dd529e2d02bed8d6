"""Redraw each paper's main figure or table from our data, beside the paper's numbers.

It prints the tables, and saves them with the figures as OUT/index.md.
"""

import argparse
import os
import sys
from pathlib import Path

from matplotlib.figure import Figure

from somnobeat.devices.errors import InputError
from tools.papers import foussier, hagiwara, han, staging, tvar, yazdani

STUDIES = {
    module.__name__.rpartition(".")[2]: module
    for module in (han, tvar, hagiwara, yazdani, foussier, staging)
}


def redraw(data: Path, out: Path, names: list[str]) -> None:
    if not (data / "nights").is_dir():
        raise InputError(f"{data} has no folder of nights; lay it out as in docs/papers.md")
    out.mkdir(parents=True, exist_ok=True)
    sections = []
    for name in names:
        title, figure = STUDIES[name].TITLE, Figure((12, 7), layout="constrained")
        text = f"## {title}\n\n{STUDIES[name].study(data, figure)}\n"
        figure.suptitle(title)
        figure.savefig(out / f"{name}.png", dpi=110)
        print(text, flush=True)
        sections.append(f"{text}\n![{title}]({name}.png)\n")
        (out / "index.md").write_text("\n".join(sections), "utf-8")
    print(f"The figures are in {out}.")


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.papers", description=__doc__)
    parser.add_argument(
        "data",
        nargs="?",
        type=Path,
        default=os.environ.get("SOMNOBEAT_DATA"),
        help="the folder of recordings; default: SOMNOBEAT_DATA",
    )
    parser.add_argument("--out", type=Path, default=Path("build/papers"), help="%(default)s")
    parser.add_argument("--only", action="append", choices=STUDIES, help="may be repeated")
    args = parser.parse_args(argv)
    if args.data is None:
        parser.error("name the folder of recordings, or set SOMNOBEAT_DATA")
    try:
        redraw(args.data, args.out, args.only or list(STUDIES))
    except (InputError, OSError) as error:
        print(error, file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()

import os

import typer

from . import beds, first_run, offline, week

app = typer.Typer(add_completion=False, rich_markup_mode=None, no_args_is_help=True)
for command in (
    offline.detector,
    offline.analyze,
    offline.text,
    offline.start,
    first_run.first_run,
    beds.beds,
    week.week,
):
    app.command()(command)

if __name__ == "__main__":
    # Installing compiles the bytecode, as it did the peers'. In a checkout a first round does that.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    app()

import typer

from . import beds, offline, week

app = typer.Typer(add_completion=False, rich_markup_mode=None, no_args_is_help=True)
for command in (
    offline.detector,
    offline.analyze,
    offline.text,
    offline.start,
    beds.beds,
    week.week,
):
    app.command()(command)

if __name__ == "__main__":
    app()

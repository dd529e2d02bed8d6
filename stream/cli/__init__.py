"""The command line. Commands import what they need lazily, so that `--help` is quick."""

import atexit
import gc
import logging
import os
import sys
import threading
lazy from importlib import metadata

import typer

from ...devices.errors import InputError
from . import analyze, check, integrations, monitor, report_export, scan
from .messages import say

app = typer.Typer(
    help="Real-time sleep monitor for wearable ECG. Try `somnobeat demo` first.",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    monitor.demo,
    monitor.monitor,
    analyze.analyze,
    integrations.listen,
    scan.scan,
    check.check,
    report_export.report,
    report_export.export,
    integrations.forget,
    integrations.proxy,
    integrations.keys,
    integrations.schema,
):
    app.command()(_command)


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: bool = typer.Option(False, "--version", help="Show the version."),
) -> None:
    if version:
        print(f"somnobeat {metadata.version('somnobeat')}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


def main() -> None:
    # The arrays are tiny: a pool of BLAS threads would only cost start-up time and memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The libraries make a great many objects and little garbage: look for it less often.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)  # and do not take them apart one by one at the end
    logging.basicConfig(format="somnobeat: %(message)s")
    try:
        status = app(prog_name="somnobeat", standalone_mode=False)
    except typer.TyperException as error:
        say(f"somnobeat: {error.format_message().rstrip('.')}; see --help")
        status = 2
    except KeyboardInterrupt, typer.Abort:
        status = 130
    except OSError as error:
        say(f"somnobeat: {error.filename or 'error'}: {error.strerror or error}; check the path")
        status = 2
    except InputError as error:
        say(f"somnobeat: {error}")
        status = 2
    if any(thread.name == "kernels" for thread in threading.enumerate()):
        # An orderly exit would take LLVM apart under the thread that is still compiling.
        sys.stdout.flush()
        os._exit(status or 0)
    sys.exit(status)

"""The `cardiomon` command. Each subcommand is a module that defers its heavy imports."""

from __future__ import annotations

import os
import sys
import tempfile
from pathlib import Path
from pkgutil import resolve_name
from typing import Annotated

import platformdirs
import typer

from detectors.base import SettingError
from monitor.cli.options import tell, with_reading_options
from monitor.jobs.process import collect_garbage_rarely
from sources.base import SourceError

COMMANDS: dict[str, str] = {
    "run": "monitor.cli.run:run",
    "publish": "monitor.cli.network:publish",
    "list": "monitor.cli.listing:list_things",
    "keys": "monitor.cli.network:keys",
    "analyze": "monitor.cli.analyze:analyze",
    "compare": "monitor.cli.analyze:compare",
    "centre": "monitor.cli.analyze:centre",
    "export": "monitor.cli.export:export",
    "evaluate": "monitor.cli.evaluate:evaluate",
    "sweep": "monitor.cli.sweep:sweep",
    "trial": "monitor.cli.trial:trial",
    "emulate": "monitor.cli.emulate:emulate",
    "film": "monitor.cli.film:film",
    "check": "monitor.cli.check:check",
}


def main() -> None:
    collect_garbage_rarely()
    _choose_kernel_cache()
    # The work is in small arrays and compiled kernels, where idle BLAS threads only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    arguments = sys.argv[1:] or ["run", "demo"]
    try:
        status = _app(arguments[0])(arguments, prog_name="cardiomon", standalone_mode=False)
        sys.stdout.flush()
    except (BrokenPipeError, SystemExit) as error:
        # Typer turns a broken pipe into an exit with status 1.
        if isinstance(error, SystemExit) and not isinstance(error.__context__, BrokenPipeError):
            raise
        # The reader has what it wanted. Keep Python's last flush from complaining.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 0
    except (KeyboardInterrupt, typer.Abort):
        status = 130
    except (SourceError, SettingError) as error:
        status = _fail(str(error))
    except OSError as error:
        status = _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except Exception as error:
        # Typer keeps its usage errors' class private.
        if not hasattr(error, "format_message"):
            raise
        status = _fail(error.format_message())
    sys.exit(status or 0)


def _app(first_argument: str) -> typer.Typer:
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_root)
    for name in [first_argument] if first_argument in COMMANDS else COMMANDS:
        app.command(name)(with_reading_options(resolve_name(COMMANDS[name])))
    return app


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"cardiomon {version('cardiomon')}")
        raise typer.Exit


def _root(
    show_version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Watch heart rhythms and say when their dynamics change. Not a medical device.

    With no arguments, it runs the demo.
    """


def _fail(message: str) -> int:
    tell(f"error: {message}")
    return 2


def _choose_kernel_cache() -> None:
    """Numba refuses to import a cached kernel when it has nowhere to write."""
    folders = (Path(__file__).parent, Path(platformdirs.user_cache_dir()), Path.home())
    if "NUMBA_CACHE_DIR" not in os.environ and not any(os.access(f, os.W_OK) for f in folders):
        os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(prefix="cardiomon-")

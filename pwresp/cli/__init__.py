"""The `pwresp` command.

Each name in `parser.COMMANDS` is a module here, with two functions:

    add_options(parser)   built from the groups in `options`
    run(args, report)     checks its options, computes, and hands each result to the `Report` as soon as it is known

A command's module imports numpy and the physics inside `run`, so that its help is quick. `job.Job` does what the
commands share: the model, the checks before heavy work, and the ground state.
"""

import sys
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stdout

from pwresp.cli import console, failure, process
from pwresp.cli.parser import parse
from pwresp.cli.report import Report
from pwresp.option_names import speaking_of_flags


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    owns_process = "numpy" not in sys.modules
    if owns_process:
        process.before_numpy()
    console.open_closed_streams()
    report = Report(as_json="--json" in words)
    with speaking_of_flags(), ExitStack() as until_the_end:
        try:
            args = parse(words)
            until_the_end.enter_context(failure.signals_as_exceptions())
            if owns_process:
                process.before_work(getattr(args, "max_memory", None))
            draws = any(getattr(args, name, None) is not None for name in ("plot", "report"))
            until_the_end.enter_context(process.room_for_pictures(draws))
            chatter = sys.stderr if args.json else sys.stdout  # where a library's own printing goes
            with console.progress(quiet=args.quiet), console.warnings_to(report.warn), redirect_stdout(chatter):
                args.run(args, report)
        except SystemExit as done:  # --help and --version
            return int(done.code or 0)
        except (Exception, KeyboardInterrupt) as error:
            return failure.end(report, error)
        return failure.end(report, None)

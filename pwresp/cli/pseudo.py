"""`pwresp pseudo`: list the sets of pseudopotentials, or install one."""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict

from pwresp.cli import options
from pwresp.cli.report import Report
from pwresp.errors import InputError


def add_options(parser: ArgumentParser) -> None:
    parser.add_argument("action", nargs="?", choices=["list", "install"], default="list", help="default: list")
    parser.add_argument("name", nargs="?", metavar="NAME", help="the set to install")
    parser.add_argument("--archive", metavar="FILE|URL", help="a tar or zip archive, in place of the official address")
    options.add_output(parser)


def run(args: Namespace, report: Report) -> None:
    if args.action == "install":
        _install(args, report)
    elif args.name is None and args.archive is None:
        _list(report)
    else:
        raise InputError("a name and --archive belong to `pwresp pseudo install NAME`")


def _list(report: Report) -> None:
    from pwresp.pseudopotentials import available

    sets = available()
    width = max(len(one.name) for one in sets) + 2
    lines = [f"{'Set':<{width}}{'Status':<13}{'Elements':<10}Description"]
    lines += [f"{one.name:<{width}}{one.status:<13}{len(one.elements) or '':<10}{one.description}" for one in sets]
    lines += ["\nUse a set with --pseudo NAME. Fetch one with `pwresp pseudo install NAME`."]
    report.add({"sets": [asdict(one) for one in sets]}, lines)


def _install(args: Namespace, report: Report) -> None:
    from pwresp import parallel
    from pwresp.pseudopotentials import install

    if args.name is None:
        raise InputError("name the set to install: `pwresp pseudo` lists them")
    done = parallel.on_root(lambda: install(args.name, args.archive))
    line = f"Installed {' '.join(done.elements)} in {done.location}. Use them with --pseudo {done.name}."
    report.add({"installed": asdict(done)}, [line])

"""The options that the examples share."""

import argparse
import sys
from pathlib import Path


def options(description):
    """A parser with --small, --threads and --plot. The figure is named after the script unless --plot is given."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--small", action="store_true", help="tiny settings: seconds to run, and far from converged")
    parser.add_argument("--threads", type=int, help="default: the cores at hand")
    parser.add_argument("--plot", type=_picture, default=Path(sys.argv[0]).stem + ".png", help="default: %(default)s")
    return parser


def _picture(name):
    path = Path(name)
    if path.suffix.lower() not in (".png", ".pdf", ".svg") or not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"{name} must be a .png, .pdf or .svg file in a folder that exists")
    return path

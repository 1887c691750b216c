"""Measure the default cutoff of every shipped potential: `python pseudo/measure_cutoffs.py` rewrites cutoffs.toml.

With element symbols as arguments it prints their entries and writes nothing. The criterion is that of
`pwresp.pseudopotentials.cutoffs.measure_cutoff`.
"""

import argparse
from pathlib import Path

from pwresp.pseudopotentials.cutoffs import measure_cutoff
from pwresp.pseudopotentials.shipped import TABLES, read_table, shipped_potential

HEADER = "# Default orbital cutoffs in Hartree, written by measure_cutoffs.py.\n\n"


def measure(symbol: str) -> str:
    """An element's line in cutoffs.toml."""
    tables = [table for table in TABLES if symbol in read_table(table)]
    entries = ", ".join(f"{table} = {measure_cutoff(shipped_potential(table, symbol)):g}" for table in tables)
    line = f"{symbol} = {{ {entries} }}"
    print(line, flush=True)
    return line + "\n"


def main() -> None:
    elements = list(dict.fromkeys(symbol for table in TABLES for symbol in read_table(table)))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("symbols", nargs="*", metavar="SYMBOL")
    chosen = parser.parse_args().symbols
    if unknown := set(chosen) - set(elements):
        parser.error(f"no shipped potential for {', '.join(sorted(unknown))}")
    lines = [measure(symbol) for symbol in chosen or elements]
    if not chosen:
        Path(__file__).with_name("cutoffs.toml").write_text(HEADER + "".join(lines), encoding="utf-8")


if __name__ == "__main__":
    main()

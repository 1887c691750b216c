"""`pwresp bands`: the band structure along a path."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import Any

from pwresp.cli import options
from pwresp.cli.report import Report


def add_options(parser: ArgumentParser) -> None:
    parser.add_argument("--path", help="special points, such as GXWL or GX,LG (default: ASE's standard path)")
    parser.add_argument("--points", type=int, default=60, metavar="N", help="along the whole path (default: 60)")
    parser.add_argument("--bands", type=int, metavar="N", help="how many (default: the occupied ones and a few more)")
    options.add_model(parser)
    options.add_output(parser, "save", "plot", "csv")


def run(args: Namespace, report: Report) -> None:
    from pwresp.cli.job import Job
    from pwresp.ground.bands import band_path, band_structure
    from pwresp.io import plots, tables

    job = Job(args, report)
    band_path(job.model, args.path, args.points, args.bands)
    bands = band_structure(job.ground_state(), path=args.path, points=args.points, bands=args.bands)
    distance_k, ticks, labels = bands.get_labels()
    levels_kn, occupied = bands.energies[0], job.model.occupied_bands
    keys = {
        "path": bands.path.path,
        "kpoints": bands.path.kpts,
        "distance_per_A": distance_k,
        "labels": labels,
        "label_distance_per_A": ticks,
        "bands_eV": levels_kn,
        "occupied_bands": occupied,
        "reference_eV": bands.reference,
    }
    if levels_kn.shape[1] > occupied:
        keys["path_gap_eV"] = levels_kn[:, occupied].min() - levels_kn[:, occupied - 1].max()
    report.add_settings(path=bands.path.path, bands=levels_kn.shape[1])
    report.add(keys, _lines(keys, bands.path.special_points))
    columns = {"distance_per_A": distance_k} | {f"k{c + 1}": k for c, k in enumerate(bands.path.kpts.T)}
    columns |= {f"band_{n + 1}_eV": levels_k for n, levels_k in enumerate(levels_kn.T)}
    report.write_later(args.csv, lambda path: tables.write_csv(path, columns))
    report.write_later(args.plot, lambda path: plots.save(plots.bands(bands, occupied), path, job.title))


def _lines(keys: dict[str, Any], special_points: dict[str, Any]) -> Iterator[str]:
    from pwresp.cli.summary import numbers, row

    levels_kn, n = keys["bands_eV"] - keys["reference_eV"], keys["occupied_bands"]
    yield f"\nBands along {keys['path']}, {len(levels_kn)} points, in eV from the highest occupied level of the mesh"
    if "path_gap_eV" not in keys:
        return
    yield row("Gap along the path", f"{keys['path_gap_eV']:.4f} eV")
    yield row("Special point", f"{'valence':>12}{'conduction':>12}")
    for label, k_c in special_points.items():
        if label in keys["labels"]:
            k = abs(keys["kpoints"] - k_c).sum(axis=1).argmin()
            yield row(f"  {'Γ' if label == 'G' else label}", numbers(levels_kn[k, n - 1 : n + 1], 12, 4))

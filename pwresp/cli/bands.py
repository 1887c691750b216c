"""`pwresp bands`: the band structure along a path."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from pwresp.cli import options
from pwresp.cli.report import Report

if TYPE_CHECKING:
    import numpy as np


def add_options(parser: ArgumentParser) -> None:
    """Add the options of `pwresp bands`."""
    parser.add_argument("--path", help="special points, such as GXWL or GX,LG (default: ASE's standard path)")
    parser.add_argument("--points", type=int, default=60, metavar="N", help="along the whole path (default: 60)")
    parser.add_argument("--bands", type=int, metavar="N", help="how many (default: the occupied ones and a few more)")
    parser.add_argument("--spin-orbit", action="store_true", help="with spin-orbit coupling; bands then count spinors")
    options.add_model(parser, has_spinors=True)
    options.add_output(parser, "save", "plot", "csv")


def run(args: Namespace, report: Report) -> None:
    """Compute and report the bands along a path."""
    import numpy as np

    from pwresp.cli.job import Job
    from pwresp.ground.band_paths import band_path
    from pwresp.ground.band_structure import band_structure, spinor_band_structure
    from pwresp.ground.spinor_bands import check_spin_orbit
    from pwresp.io.output import diagrams, plots, tables

    job = Job(args, report)
    axis = diagrams.PathAxis.of(band_path(job.model, args.path, args.points, args.bands))
    keys: dict[str, Any] = {}
    if args.spin_orbit:
        check_spin_orbit(job.model)
        bands, spinors = spinor_band_structure(job.ground_state(), args.path, args.points, args.bands)
        occupied: tuple[int, ...] = (spinors.occupied,)
        keys["spin_orbit"] = {"gap_change_eV": spinors.gap_change, "valence_splitting_eV": spinors.valence_splitting}
    else:
        bands = band_structure(job.ground_state(), path=args.path, points=args.points, bands=args.bands)
        occupied = job.model.occupied_by_channel
    eigenvalues_skn = bands.energies
    has_two_spins = job.model.is_spin_polarised
    keys |= {
        "path": bands.path.path,
        "kpoints": bands.path.kpts,
        "distance_per_A": axis.distance_k,
        "labels": axis.labels,
        "label_indices": axis.places,
        "bands_eV": eigenvalues_skn if has_two_spins else eigenvalues_skn[0],
        "occupied_bands": occupied if has_two_spins else occupied[0],
        "reference_eV": bands.reference,
    }
    shifted_skn = eigenvalues_skn - bands.reference
    edges_ke = None
    if eigenvalues_skn.shape[2] > max(occupied):
        channels = list(zip(shifted_skn, occupied, strict=True))
        valence_k = np.max([shifted_kn[:, n - 1] for shifted_kn, n in channels if n], axis=0)
        conduction_k = np.min([shifted_kn[:, n] for shifted_kn, n in channels], axis=0)
        edges_ke = np.column_stack([valence_k, conduction_k])
        keys["path_gap_eV"] = conduction_k.min() - valence_k.max()
    report.add_settings(path=bands.path.path, bands=eigenvalues_skn.shape[2])
    report.add(keys, _lines(keys, edges_ke))
    report.write_later(args.csv, lambda path: tables.write_csv(path, _columns(keys, eigenvalues_skn)))
    report.write_later(args.plot, lambda path: plots.save(diagrams.bands(axis, shifted_skn, occupied), path, job.title))


def _columns(keys: dict[str, Any], eigenvalues_skn: "np.ndarray") -> dict[str, Any]:
    from pwresp.basis.occupation import SPIN_NAMES

    columns = {"distance_per_A": keys["distance_per_A"]}
    columns |= {f"k{c}": values_k for c, values_k in enumerate(keys["kpoints"].T, 1)}
    spins = [f"_{name}" for name in SPIN_NAMES] if len(eigenvalues_skn) == 2 else [""]
    for spin, eigenvalues_kn in zip(spins, eigenvalues_skn, strict=True):
        columns |= {f"band_{n}{spin}_eV": eigenvalues_k for n, eigenvalues_k in enumerate(eigenvalues_kn.T, 1)}
    return columns


def _lines(keys: dict[str, Any], edges_ke: "np.ndarray | None") -> Iterator[str]:
    from pwresp.cli.summary import numbers, row

    points = len(keys["kpoints"])
    coupling = keys.get("spin_orbit")
    zero = "the highest occupied spinor on the path" if coupling else "the highest occupied level of the mesh"
    yield f"\nBands along {keys['path']}, {points} points, in eV from {zero}"
    if coupling:
        yield row("Spin-orbit coupling", f"changes the gap by {coupling['gap_change_eV']:z.4f} eV")
        yield row("Valence splitting", f"{coupling['valence_splitting_eV']:.4f} eV")
    if edges_ke is None:
        yield "  No empty band was asked for; --csv or --plot gives the occupied ones"
        return
    yield row("Gap along the path", f"{keys['path_gap_eV']:.4f} eV")
    yield row("Special point", f"{'valence':>12}{'conduction':>12}")
    for label, k in dict(zip(keys["labels"], keys["label_indices"], strict=True)).items():
        yield row(f"  {'Γ' if label == 'G' else label}", numbers(edges_ke[k], 12, 4))

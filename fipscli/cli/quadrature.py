"""fips quadrature"""

from dataclasses import asdict
from pathlib import Path

import click

from fipscli.cli import bugs, options, terminal
from fipscli.problem.errors import InputError
from fipscli.problem.settings import read_setting

_BYTES_PER_NODE = 10_000  # an estimate of the study's memory


@click.command("quadrature", context_settings={"ignore_unknown_options": True})  # EXPR may start with a minus
@click.argument("expression", metavar="EXPR")
@click.option("--period", required=True, metavar="T", help="The period of EXPR, such as 2*pi.")
@click.option("-N", "grids", default="10,20,30,40,50,60,70,80,90,100", metavar="N,N,...", help="The grids.")
@click.option("--beta", metavar="B", help="The half-width of a strip in which EXPR is analytic, for the bound.")
@options.json_option
@options.out_option("outputs/quadrature")
def command(expression: str, period: str, grids: str, beta: str | None, as_json: bool, out: Path | None) -> None:
    """The error of the integration matrix on a function of t, beside the paper's bound.

    \b
    Example:
      fips quadrature '1/(2 - cos(t))' --period '2*pi' -N 10,20,50 --beta 1.3
    """
    from fipscli.analysis.quadrature import study_quadrature
    from fipscli.output.folder import prepare_folder, write_files
    from fipscli.output.pictures.figures import draw
    from fipscli.output.pictures.study_plots import plot_quadrature
    from fipscli.output.tables import formats
    from fipscli.problem.limits import refuse_beyond_memory

    sizes = [read_setting("N", text) for text in grids.split(",")]
    if None in sizes:
        raise InputError("-N takes whole numbers here, not auto", mend="List the grids to compare, as in -N 10,20,50.")
    refuse_beyond_memory(_BYTES_PER_NODE * max(sizes), f"a grid of N = {max(sizes)}")
    length, half_width = _positive(period, "--period"), _positive(beta, "--beta") if beta else None
    bugs.keep_traceback_in(folder := out or Path("outputs/quadrature"))
    study = study_quadrature(expression, length, sizes, half_width)
    prepare_folder(folder)
    table = formats.csv_line(study.rows[0]) + "".join(formats.csv_line(row.values()) for row in study.rows)
    pictures, notices = draw({"quadrature.png": lambda: plot_quadrature([study])})
    write_files(folder, {**pictures, "quadrature.csv": table.encode()}, outdated=["quadrature.png"])
    terminal.say_warnings(map(asdict, [*study.notices, *notices]))
    if as_json:
        click.echo("".join(map(formats.as_json, study.rows)), nl=False)
        return
    click.echo("".join(f"{key:>12}" for key in study.rows[0]))
    for N, *errors in (row.values() for row in study.rows):
        click.echo(f"{N:>12}" + "".join(f"{'-':>12}" if error is None else f"{error:>12.3e}" for error in errors))
    click.echo(f"results in {folder}")


def _positive(text: str, flag: str) -> float:
    from fipscli.problem.constants import read_number

    if not 0 < (value := read_number(text, flag)) < float("inf"):
        raise InputError(f"{flag} must be positive and finite")
    return value

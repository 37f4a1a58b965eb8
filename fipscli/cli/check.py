"""fips check"""

from dataclasses import asdict

import click

from fipscli.cli import options, terminal


@click.command("check")
@options.file_argument
@options.set_option
def command(file: str, assignments: tuple[str, ...]) -> None:
    """Read FILE, and show the problem as understood.

    \b
    Example:
      fips check oscillator.yaml --set b=0.1
    """
    from fipscli.output.reports.description import describe
    from fipscli.problem.constants import set_parameters

    problem = set_parameters(options.read_problem(file), options.split_assignments(assignments, "--set"))
    terminal.say_warnings(map(asdict, problem.notices))
    terminal.show_lines(f"{terminal.printable(problem.name)}: {terminal.styled('valid', 'green')}", describe(problem))

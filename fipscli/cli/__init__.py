"""The `fips` command. Each subcommand imports its numerics only when it runs."""

import click

from fipscli import __version__
from fipscli.cli import (
    branch,
    check,
    completion,
    examples,
    feedback,
    pi_test,
    process,
    quadrature,
    schema,
    solve,
    sweep,
)
from fipscli.cli.streams import guard_streams, reserve_standard_output
from fipscli.cli.terminal import Commands


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="fips")
def main() -> None:
    """Periodic optimal control: from a YAML file to a cycle that closes, and how far to trust it.

    \b
    Example:
      fips examples oscillator > oscillator.yaml
      fips solve oscillator.yaml

    Exit codes: 0 solved, 1 no solution, 2 bad input, 3 warnings under --strict.
    """


def run() -> None:
    """The entry point. Unlike `main`, it has the process to itself."""
    guard_streams()
    reserve_standard_output()
    with process.owned():
        main(prog_name="fips")


for module in (solve, sweep, branch, feedback, check, examples, pi_test, quadrature, schema, completion):
    main.add_command(module.command)

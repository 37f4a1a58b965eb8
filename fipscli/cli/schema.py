"""fips schema"""

import json

import click


@click.command("schema")
def command() -> None:
    """Print the problem file's JSON Schema, for editors.

    \b
    Example:
      fips schema > fips.schema.json
    """
    from fipscli.problem.schema import problem_schema

    click.echo(json.dumps(problem_schema(), indent=2))

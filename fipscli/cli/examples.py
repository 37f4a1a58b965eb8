"""fips examples"""

import json
import re
from importlib.resources import files

import click

from fipscli.problem.errors import InputError, quoted, suggest


@click.command("examples")
@click.argument(
    "name", required=False, shell_complete=lambda _, __, start: [n for n in _texts() if n.startswith(start)]
)
def command(name: str | None) -> None:
    """List the problems that come with fips, or print one.

    \b
    Example:
      fips examples oscillator | fips solve -
    """
    texts = _texts()
    if name is None:
        for stem, text in texts.items():
            description = re.search(r"^description: (.*)", text, re.MULTILINE)
            click.echo(f"{stem:<24}{description[1] if description else ''}")
    elif (stem := name.removesuffix(".yaml")) in texts:
        # A table's file is named in full, so that the text works from any folder.
        click.echo(re.sub(r"file: ([\w.-]+)", _with_full_path, texts[stem]), nl=False)
    else:
        raise InputError(f"there is no example {quoted(name)}", mend=suggest(name, texts, "examples"))


def _with_full_path(entry: re.Match[str]) -> str:
    return f"file: {json.dumps(str(files('fipscli.gallery') / entry[1]), ensure_ascii=False)}"


def _texts() -> dict[str, str]:
    paths = sorted(files("fipscli.gallery").iterdir(), key=lambda path: path.name.removesuffix(".yaml"))
    return {path.name.removesuffix(".yaml"): path.read_text("utf-8") for path in paths if path.name.endswith(".yaml")}

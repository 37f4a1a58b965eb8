"""fips completion"""

import click
from click.shell_completion import get_completion_class


@click.command("completion")
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def command(context: click.Context, shell: str) -> None:
    """Print the script that makes a shell complete commands, flags and example names.

    \b
    Example:
      fips completion bash > ~/.fips-completion.bash  # then source it from ~/.bashrc
    """
    completer = get_completion_class(shell)
    assert completer is not None
    click.echo(completer(context.find_root().command, {}, "fips", "_FIPS_COMPLETE").source())

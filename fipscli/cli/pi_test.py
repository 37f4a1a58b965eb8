"""fips pi-test"""

import sys
from dataclasses import asdict
from pathlib import Path

import click

from fipscli.cli import bugs, options, terminal


@click.command("pi-test")
@options.file_argument
@options.set_option
@options.json_option
@options.out_option("outputs/<file stem>")
def command(file: str, assignments: tuple[str, ...], as_json: bool, out: Path | None) -> None:
    """Does cycling beat the best steady state, and at which periods?

    \b
    Example:
      fips pi-test oscillator.yaml --set b=0.2
    """
    from fipscli.analysis import NotChecked
    from fipscli.output.folder import prepare_folder, write_files
    from fipscli.output.pictures.figures import draw
    from fipscli.output.pictures.study_plots import plot_pi_test
    from fipscli.output.reports import families
    from fipscli.output.tables import formats
    from fipscli.pipeline import run_pi_test
    from fipscli.problem.constants import set_parameters

    bugs.keep_traceback_in(folder := out or options.default_folder(file))
    problem = set_parameters(options.read_problem(file), options.split_assignments(assignments, "--set"))
    try:
        test = run_pi_test(problem)
    except NotChecked as reason:
        terminal.say("error", f"the pi-test needs a steady state, but {reason}.")
        sys.exit(terminal.NO_SOLUTION)
    prepare_folder(folder)
    pictures, notices = draw({"pi-test.png": lambda: plot_pi_test(test, problem)})
    write_files(folder, pictures, outdated=["pi-test.png"])
    terminal.say_warnings(warnings := [asdict(notice) for notice in notices])
    if as_json:
        click.echo(formats.as_json({**test.fields, "warnings": warnings}), nl=False)
        return
    steady = test.fields["steady_state"]
    values = ", ".join(families.assignments(steady["values"], 6)[:8])
    held = ", ".join(map(families.joint_name, families.grouped(steady["at_bounds"])))
    lines = [("steady", f"objective {steady['objective']:.9g} at {values}")]
    lines += [("held", f"{held}, at a bound")] if held else []
    for shortest, longest in test.fields["periods"]:
        lines.append(("periods", f"from {shortest:.7g} " + ("upwards" if longest is None else f"to {longest:.7g}")))
    if shortest := test.fields["shortest_period"]:
        lines.append(("not tested", f"periods below {shortest:.4g}, where the delay makes ever narrower bands"))
    verdict = "cycling helps" if test.fields["cycling_helps"] else "no small cycle helps; a large one still may"
    terminal.show_lines(f"{terminal.printable(problem.name)}: {verdict}", [*lines, ("results", str(folder))])

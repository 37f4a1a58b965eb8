"""The schedule of a solution on arcs, as schedule.csv and in words."""

from collections.abc import Iterator

from fipscli.analysis.schedule import Arc, Schedule
from fipscli.output.reports.families import grouped, joint_name, joint_value
from fipscli.output.tables.formats import columns_from_csv, csv_line


def schedule_csv(schedule: Schedule) -> str:
    first = schedule.arcs[0]
    phase = ["result_phase" if "phase" in first.limits else "phase"] * bool(first.phase)
    rows = ([arc.start, arc.end, *arc.limits.values(), *[arc.phase] * len(phase)] for arc in schedule.arcs)
    return csv_line(["start", "end", *first.limits, *phase]) + "".join(map(csv_line, rows))


def schedule_from_csv(data: bytes) -> Schedule:
    """What the file holds of it: the limits and phases, without the controls' levels or the switches."""
    columns = {name: values.tolist() for name, values in columns_from_csv(data).items()}
    starts, ends, last = columns.pop("start"), columns.pop("end"), next(reversed(columns), "")
    has_phases = last in ("phase", "result_phase") and not {"min", "max", "free"}.issuperset(columns[last])
    phases = columns.pop(last) if has_phases else [""] * len(starts)
    limits = ({name: words[arc] for name, words in columns.items()} for arc in range(len(starts)))
    arcs = zip(starts, ends, limits, phases, strict=True)
    return Schedule([Arc(start, end, held, {}, {}, str(phase)) for start, end, held, phase in arcs], [])


def schedule_in_words(schedule: Schedule | None, most: int) -> Iterator[str]:
    """A line for each of the first `most` stretches. Arcs that only the data tell apart make one stretch."""
    stretches: list[tuple[float, float, str]] = []
    for arc in schedule.arcs if schedule else ():
        words = _words(arc)
        is_same = stretches and stretches[-1][2] == words
        stretches.append((stretches.pop()[0] if is_same else arc.start, arc.end, words))
    if len(stretches) == 1 and not stretches[0][2]:
        return
    yield from (f"{start:.6g} to {end:.6g}: {words or 'nothing at a limit'}" for start, end, words in stretches[:most])
    if len(stretches) > most:
        yield f"and {len(stretches) - most} more, in schedule.csv"


def _words(arc: Arc) -> str:
    """The entries of a family that are in the same case are named together."""
    held = {name: side for name, side in arc.limits.items() if side != "free"}
    parts = [arc.phase] * bool(arc.phase)
    for names in grouped({**arc.levels, **held}, apart=lambda name: (held.get(name), name in arc.levels)):
        name, side = joint_name(names), held.get(names[0])
        if names[0] in arc.levels:
            parts.append(f"{name} = {joint_value([arc.levels[each] for each in names])}" + f" ({side})" * bool(side))
        else:
            parts.append(f"{name} at {side}")
    parts += (f"{arc.sides[names[0]]} {joint_name(names)}" for names in grouped(arc.sides, apart=arc.sides.get))
    return ", ".join(parts)

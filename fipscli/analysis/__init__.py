"""Questions asked of a Solution, one to a file."""


class NotChecked(Exception):
    """A check cannot be made. The text says why."""

"""The sizes past which input is refused at once. ``docs/limits.md`` lists them for users."""

from shrinkage.errors import TooLargeError

#: Of a text file: the bytes in a line, the characters and lines in a field, and the lines in all.
LONGEST_LINE, LONGEST_FIELD, MOST_LINES_IN_FIELD, MOST_LINES = 4_000_000, 10**6, 1_000, 50_000_000

#: The header is sought in this many rows, and this many lines of notes may follow the table.
MOST_ROWS_ABOVE, MOST_NOTES = 200, 1_000

#: Tables compress 3 to 30 times. Any file may expand to the first size, and none past the last.
FREE_EXPANSION, MOST_EXPANSION, LARGEST_EXPANDED = 128_000_000, 100, 4_000_000_000

#: Of a sheet: Excel's own limit on rows, and the rectangle that holds its filled cells.
MOST_SHEET_ROWS, MOST_SHEET_CELLS = 1_048_576, 30_000_000

#: The columns that a formula may make. A fit takes time in proportion to their square.
MOST_COEFFICIENTS = 5_000

#: The units of a dense covariance. Blocks may hold as many entries as that in all.
MOST_DENSE = 5_000

#: Past that, a covariance is taken as a band. This is its units times its squared width.
MOST_BAND_WORK = 1_000_000_000

#: The groups, if errors are correlated between them. Each is then a coefficient of the fit.
MOST_LINKED_GROUPS = 300

#: The sweeps of a sampler over all its chains, and the chains.
MOST_SWEEPS, MOST_CHAINS = 1_000_000_000, 1_000

#: Restarts, splits, replications, bins and simulated units.
MOST_REPEATS = 100_000_000

#: The numbers in a table that is returned whole: 800 MB.
MOST_CELLS = 100_000_000


def refuse_past(size: int, limit: int, what: str, remedy: str = "") -> None:
    """Refuse a `size` that is over its `limit`. `what` has a place for the size."""
    if size > limit:
        cause = what.replace("{}", f"{size:,}", 1)
        raise TooLargeError(f"{cause}, and the limit is {limit:,}. {remedy}".rstrip())


def room_to_expand(compressed: int) -> int:
    """Return the bytes to which a compressed file may expand."""
    return min(max(FREE_EXPANSION, MOST_EXPANSION * compressed), LARGEST_EXPANDED)

"""Work over many fits: risk studies, comparisons, and one fit per group."""

"""Sizes past which input is refused before memory is taken. docs/input.md lists them."""

MAX_INCOMPLETE_VARIABLES = 500
MAX_PATTERNS = 20_000
MAX_LEVELS = 1_000
MAX_CELLS = 2_000
MAX_COEFFICIENTS = 2_000
MAX_VISITS = 50

MAX_EXPANSION = 50_000
"""Products that the parser may form while it multiplies a formula out."""

MAX_VALUES = 2_000_000_000
"""Rows times columns of one matrix: 16 GB."""

MAX_REPEATED_ROWS = 50_000_000
"""The sum of `counts`, when a transform has to learn from the repeated rows."""

MAX_DISCRETE_VALUES = 20
"""A numeric variable with more distinct values than this is continuous to a saturated model."""

"""The stated limits. Past one, symrel refuses with a LimitError that says what to do instead.

They are read at each use, so `symrel.limits.STATES = 500_000` raises one for this process.
"""

# Significant digits of one value.
DIGITS = 100_000
# Size of the decimal exponent of a number in a model.
EXPONENT = 5_000
# States of one state graph.
STATES = 20_000
# Nodes of one binary decision diagram.
BDD_NODES = 60_000_000

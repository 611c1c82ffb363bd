"""The tables of these notebooks."""

from IPython.display import Markdown


def table(heads, rows):
    """Return rows under their heads, for Jupyter to show."""
    lines = [heads, ["---"] * len(heads), *rows]
    cells = ([str(cell).replace("|", r"\|") for cell in line] for line in lines)
    return Markdown("\n".join(f"| {' | '.join(line)} |" for line in cells))

"""Seeded random Galileo text, in the part of the language that Storm analyses."""

import random

from tests.support.random_models import MARKOV

# The features of random Systems that Galileo can have.
WRITABLE = MARKOV - {"negation", "delays", "modes", "exclusive", "coverage", "timed"}
ORDINARY = ["and", "or", "or", "vot2", "pand", "por"]


def random_galileo(seed):
    """Return a tree whose spare modules may hang under the top, or be connected from above."""
    rng = random.Random(seed)
    names, reused, lines = [], [], []

    def event():
        names.append(name := f"E{len(names)}")
        life = (
            f"prob=0.{rng.randint(1, 9)}" if rng.random() < 0.15 else f"lambda={rng.randint(1, 4)}"
        )
        lines.append(f'"{name}" {life} dorm={rng.choice([0, 0, 0.5, 1])};')
        reused.append(name)
        return name

    def gate(keyword, inputs):
        inputs = list(dict.fromkeys(inputs))
        keyword = "or" if keyword == "vot2" and len(inputs) < 2 else keyword
        names.append(name := f"G{len(names)}")
        lines.append(f'"{name}" {keyword} {" ".join(inputs)};')
        reused.append(name)
        return name

    spares = []

    def tree(depth):
        if reused and rng.random() < 0.15:
            return rng.choice(reused)
        if not depth or rng.random() < 0.3:
            return event()
        if rng.random() < 0.5:
            return gate(rng.choice(ORDINARY), [tree(depth - 1), tree(depth - 1)])
        primary = tree(depth - 1)
        spares.append(rng.choice(spares) if spares and rng.random() < 0.4 else tree(depth - 1))
        return gate("wsp", [primary, spares[-1]])

    top = gate(rng.choice(ORDINARY), [tree(2), tree(2)])
    events = [name for name in names if name.startswith("E")]
    # Storm wakes nothing where a spare holds the top, or a spare gate is in two modules.
    reused[:] = events
    for n in range(rng.choice([0, 1, 1, 2])):
        trigger = gate(rng.choice(["and", "or"]), [rng.choice(reused), tree(1)])
        targets = rng.sample(events, min(len(events), rng.randint(1, 2)))
        lines.append(f'"D{n}" {rng.choice(["fdep", "pdep=0.3"])} {trigger} {" ".join(targets)};')
    if len(events) > 1 and rng.random() < 0.25:
        lines.append(f'"C" {rng.choice(["seq", "mutex"])} {" ".join(rng.sample(events, 2))};')
    return "\n".join([f'toplevel "{top}";', *lines, ""])

"""Small pieces of Open-PSA XML."""


def tag(word, /, *children, **attributes):
    """Return an element. A child that is a number becomes a float."""
    inside = "".join(x if isinstance(x, str) else f'<float value="{x}"/>' for x in children)
    listed = "".join(f' {key}="{value}"' for key, value in attributes.items())
    return f"<{word}{listed}>{inside}</{word}>" if children else f"<{word}{listed}/>"


def define(kind, name, *children, **attributes):
    return tag(f"define-{kind}", *children, name=name, **attributes) + "\n"


def events(names):
    """Return a reference to the event of each name."""
    return [tag("event", name=name) for name in names]


def parameter(name):
    return tag("parameter", name=name)


def model(*definitions):
    """Return a file with one fault tree, whose first definition is on line 2."""
    return tag("opsa-mef", tag("define-fault-tree", "\n", *definitions, name="FT"))


def one_event(expression, *definitions):
    """Return a model whose top fails with this unavailability, which is on line 3."""
    top = define("gate", "top", *events("A"))
    return model(top, define("basic-event", "A", expression), *definitions)


def group(kind, members, total, factors, first):
    """Return a common-cause group whose factors start at a level."""
    listed = tag("members", *(tag("basic-event", name=name) for name in members))
    levels = tag("factors", *(tag("factor", x, level=n) for n, x in enumerate(factors, first)))
    return define("CCF-group", "CC", listed, tag("distribution", total), levels, model=kind)


TIME = "<system-mission-time/>"

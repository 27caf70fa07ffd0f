"""The recordings that no tuning of orientation may see. Look at them only for a final report."""

SOURCES = ("hipnuc", "wid_dot", "tumvi", "phantom", "husky", "icub", "morpi", "kok")
BROAD_EVERY = 3


def is_held_out(name: str) -> bool:
    """By a file's name, as in `husky-run`. BROAD's begin with the trial's number."""
    number = name.partition("_")[0]
    if number.isdigit():
        return int(number) % BROAD_EVERY == 0
    return name.partition("-")[0] in SOURCES

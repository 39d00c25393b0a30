"""The paper's experiments and our own. See `python -m studies --help`."""

NAMES = (
    "estimation",
    "coverage",
    "selection",
    "scaling",
    "concentration",
    "guard",
    "gdp",
    "peers",
    "contamination",
    "published",
    "replication",
    "ordinary",
    "groups",
    "clean_groups",
    "serial",
    "term_tests",
    "mixing",
    "wide",
    "against_boom",
)

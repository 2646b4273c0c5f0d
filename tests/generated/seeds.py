import os


def seeds_in(variable, default):
    """The seeds in the ranges that an environment variable names, such as 0:1000,2000:2100."""
    spans = os.environ.get(variable, default).split(",")
    return [seed for span in spans for seed in range(*map(int, span.split(":")))]

"""A pytest plugin: of a ``sweep`` over several parameters, only a covering sample is run.

Of two parameters every value is run, and of more, every pair of values. ``--sweeps`` runs it all.
"""

import itertools
from collections import defaultdict


def pytest_addoption(parser):
    parser.addoption("--sweeps", action="store_true", help="run every case of each sweep")


def pytest_configure(config):
    config.addinivalue_line("markers", "sweep: a covering sample is enough, but for --sweeps")


def combinations(case):
    values = list(enumerate(case))
    return set(itertools.combinations(values, 2 if len(values) > 2 else 1))


def covering(cases):
    """Greedily, the case that covers most, and of equals the one whose values were run least."""
    covers = {case: combinations(case) for case in cases}
    left, chosen = set().union(*covers.values()), []

    def worth(case):
        repeats = sum(a == b for other in chosen for a, b in zip(case, other, strict=True))
        return len(covers[case] & left), -repeats

    while left:
        chosen.append(max(cases, key=worth))
        left -= covers[chosen[-1]]
    return chosen


def case_of(item):
    """A value for each ``parametrize``, told apart by identity, since not all can be compared."""
    axes = [mark.args[0] for mark in item.iter_markers("parametrize")]
    axes = [[names] if isinstance(names, str) else names for names in axes]
    return tuple(tuple(id(item.callspec.params[name]) for name in names) for names in axes)


def pytest_collection_modifyitems(config, items):
    if config.getoption("sweeps"):
        return
    sweeps = defaultdict(dict)
    for item in items:
        if item.get_closest_marker("sweep") and item.get_closest_marker("parametrize"):
            sweeps[item.function][item] = case_of(item)
    spare = []
    for sweep in sweeps.values():
        chosen = covering(list(sweep.values()))
        spare += [item for item, case in sweep.items() if case not in chosen]
    config.hook.pytest_deselected(items=spare)
    items[:] = [item for item in items if item not in spare]

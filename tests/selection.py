"""Which tests run: the sample that --quick takes, and what the newest Pythons cannot install."""

import re
import sys
import zlib

import pytest

# The first Python for which each module has no wheel, as setup.cfg also says.
UNAVAILABLE_FROM = {
    "pyjpegls": (3, 14),
    **dict.fromkeys(("grain", "tensorflow_datasets", "pysz"), (3, 15)),
    **dict.fromkeys(("h5netcdf", "h5py", "hdf5plugin"), (3, 15)),
}
_MISSING = re.compile(
    r"No module named '(\w+)'|(\w+) is not installed|needs (pysz)|(\w+) - requires"
)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="one case of each test that is not slow")
    parser.addoption(
        "--whole", metavar="TEXT", help="with --quick, all cases of the tests with TEXT in the name"
    )


def pytest_collection_modifyitems(config, items):
    if not config.getoption("quick"):
        return
    whole, cases = config.getoption("whole"), {}
    for item in items:
        if not item.get_closest_marker("slow"):
            cases.setdefault(item.nodeid.partition("[")[0], []).append(item)
    chosen = set()
    for name, own in cases.items():
        # The first case tends to be the plainest, such as tau 0, so the name picks one instead.
        is_whole = whole is not None and whole in name
        chosen.update(own if is_whole else [own[zlib.crc32(name.encode()) % len(own)]])
    config.hook.pytest_deselected(items=[item for item in items if item not in chosen])
    items[:] = [item for item in items if item in chosen]


def skipped_if_unavailable(report):
    if report.failed:
        for module in (each[each.lastindex] for each in _MISSING.finditer(report.longreprtext)):
            if module in UNAVAILABLE_FROM and sys.version_info >= UNAVAILABLE_FROM[module]:
                report.outcome = "skipped"
                report.longrepr = report.fspath, 0, f"{module} has no wheel for this Python"
                break
    return report


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return skipped_if_unavailable((yield))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return skipped_if_unavailable((yield))

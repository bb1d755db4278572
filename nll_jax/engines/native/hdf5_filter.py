"""Finds the compiled HDF5 filter, and makes it known to the libhdf5 of h5py and of netCDF4.

Each of their wheels brings its own libhdf5. Setting HDF5_PLUGIN_PATH would reach only those that
are not loaded yet, and would hide netCDF4's own plugins from it.
"""

import ctypes
import functools
import sys
from collections.abc import Sequence
from importlib.machinery import PathFinder
from pathlib import Path

from nll_jax.engines.native.library import FOLDER, HOW_TO_BUILD
from nll_jax.errors import NllError
from nll_jax.extras import require

# HDF5 tries every library in a plugin's folder, so this one has a folder to itself.
_NAME = "libh5nll.dll" if sys.platform == "win32" else "libh5nll.so"
PATH = FOLDER / "hdf5" / _NAME

_NETCDF4_EXTENSION = "netCDF4._netCDF4"


def plugin_folder() -> Path:
    if not PATH.is_file():
        raise NllError(f"the HDF5 filter is not built; {HOW_TO_BUILD}")
    return PATH.parent


@functools.cache
def _filter_class() -> ctypes.c_void_p:
    describe = ctypes.CDLL(str(plugin_folder() / PATH.name)).H5PLget_plugin_info
    describe.restype = ctypes.c_void_p
    return ctypes.c_void_p(describe())


def _libraries_behind(extension: str) -> list[ctypes.CDLL]:
    """The libraries through which the extension's libhdf5 can be reached."""
    # A PyDLL holds the GIL, as these extensions do for most calls. Few libhdf5 are thread-safe.
    libraries: list[ctypes.CDLL] = [ctypes.PyDLL(extension)]
    if sys.platform == "win32":
        # Windows does not look for a function in a library's dependencies, so this tries them all.
        modules, size = (ctypes.c_void_p * 8192)(), ctypes.c_uint32()
        ctypes.windll.kernel32.K32EnumProcessModules(
            ctypes.c_void_p(-1), modules, ctypes.sizeof(modules), ctypes.byref(size)
        )
        libraries += [ctypes.PyDLL("", handle=module) for module in modules if module]
    return [library for library in libraries if hasattr(library, "H5Zregister")]


@functools.cache
def register_with_h5py() -> None:
    require("h5py", "netcdf").h5z.register_filter(_filter_class().value)


@functools.cache
def _register_behind(extension: str) -> None:
    for library in _libraries_behind(extension):
        library.H5Zregister(_filter_class())


class _Netcdf4Watcher:
    """A finder that finds nothing. It sees when netCDF4 is about to load its extension."""

    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: object = None) -> None:
        if name == _NETCDF4_EXTENSION and (spec := PathFinder.find_spec(name, path)):
            _register_behind(spec.origin)


def register_with_netcdf4() -> None:
    """Registers the filter with netCDF4 now, or else once netCDF4 is imported.

    Importing netCDF4 here would change the environment's variables.
    """
    plugin_folder()
    if extension := sys.modules.get(_NETCDF4_EXTENSION):
        _register_behind(extension.__file__)
    elif _Netcdf4Watcher not in sys.meta_path:
        sys.meta_path.insert(0, _Netcdf4Watcher)

"""Builds the native engine. setup.cfg has the rest.

The engine is a plain shared library that ctypes loads, so one wheel serves every Python version.
It is optional: without a compiler the package installs all the same, and codes with JAX.
"""

import os
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_ext import build_ext

# Of libnll. native/Makefile lists the same.
FOLDERS = ("archive", "decoder", "encoder", "engine", "format", "include", "methods", "records")


class BuildLibrary(build_ext):
    def get_ext_filename(self, fullname: str) -> str:
        return os.path.join(*fullname.split(".")) + (".dll" if os.name == "nt" else ".so")

    def get_export_symbols(self, ext: Extension) -> list[str]:
        return []  # The header marks them, and there is no module initialiser.

    def get_libraries(self, ext: Extension) -> list[str]:
        return []  # Not even Python's.

    def build_extension(self, ext: Extension) -> None:
        if self.compiler.compiler_type == "msvc":
            ext.extra_compile_args = ["/std:c11", "/experimental:c11atomics", "/O2"]
        else:
            ext.extra_compile_args = ["-std=c11", "-O3", "-g0", "-fvisibility=hidden"]
            ext.extra_compile_args.append("-ffp-contract=off")
        if self.compiler.compiler_type == "mingw32":
            # GCC for Windows does not align the stack for AVX, and yet spills as if it had.
            ext.extra_compile_args.append("-Wa,-muse-unaligned-vector-move")
        super().build_extension(ext)


class AnyPythonWheel(bdist_wheel):
    def get_tag(self) -> tuple[str, str, str]:
        return "py3", "none", super().get_tag()[2]


def native_files(pattern: str) -> list[str]:
    folders = [Path("native", name) for name in FOLDERS]
    return sorted(path.as_posix() for folder in folders for path in folder.rglob(pattern))


setup(
    ext_modules=[
        Extension(
            "nll_jax.engines.native.nll_engine",
            native_files("*.c"),
            include_dirs=["native/include", "native"],
            # Python gives the library its models, and the decompressors of the older formats.
            define_macros=[("NLL_EXPORT", None), ("NLL_NO_EMBEDDED_MODELS", None)],
            depends=native_files("*.h"),
            optional=True,
        )
    ],
    cmdclass={"build_ext": BuildLibrary, "bdist_wheel": AnyPythonWheel},
)

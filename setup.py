"""Builds the native engine and the HDF5 filter. setup.cfg has the rest.

The engine is a plain shared library that ctypes loads, so one wheel serves every Python version.
Where no compiler works, the one in the `ziglang` package builds it. If that fails too, the package
installs all the same, and codes plain images with JAX.
"""

import copy
import importlib.util
import os
import subprocess
import sys
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_ext import build_ext
from setuptools.errors import BaseError, CCompilerError, CompileError

# Of libnll. native/Makefile lists the same.
FOLDERS = ("archive", "decoder", "encoder", "engine", "format", "include", "methods", "records")
# No step from a code to a sample may be fused with another.
FLAGS = ["-std=c11", "-O3", "-g0", "-fvisibility=hidden", "-ffp-contract=off"]
# native/Makefile says which fault of GCC this avoids.
FLAGS.append("-fno-delete-null-pointer-checks")

ENGINE, FILTER = "nll_jax.engines.native.nll_engine", "nll_jax.engines.native.hdf5.libh5nll"
# The filter runs without Python, so it embeds this.
FILTER_MODEL = "nll_jax/weights/adaptive.nllm"


class BuildLibrary(build_ext):
    def build_extensions(self) -> None:
        self.parallel = None  # The filter is linked from the engine's objects.
        super().build_extensions()

    def copy_extensions_to_source(self) -> None:
        Path(*FILTER.split(".")).parent.mkdir(exist_ok=True)
        super().copy_extensions_to_source()

    def write_model_table(self) -> str:
        """Returns the path of a C file, as native/methods/model/embed.sh writes one."""
        path = Path(self.build_temp, "models.c")
        path.parent.mkdir(parents=True, exist_ok=True)
        numbers = ",\n".join(map(str, Path(FILTER_MODEL).read_bytes()))
        path.write_text(
            f'#include "methods/model/models.h"\nstatic const uint8_t model[] = {{{numbers}}};\n'
            "const Embedded embedded_models[] = {{model, sizeof model}, {NULL, 0}};\n"
        )
        return str(path)

    def reuse_engine_objects(self, ext: Extension) -> None:
        shared = sorted(set(ext.sources) & set(native_files("*.c")))
        ext.sources = [source for source in ext.sources if source not in shared]
        ext.extra_objects = self.compiler.object_filenames(shared, output_dir=self.build_temp)

    def get_ext_filename(self, fullname: str) -> str:
        return os.path.join(*fullname.split(".")) + (".dll" if os.name == "nt" else ".so")

    def get_export_symbols(self, ext: Extension) -> list[str]:
        return []  # The header marks them, and there is no module initialiser.

    def get_libraries(self, ext: Extension) -> list[str]:
        return []  # Not even Python's.

    def build_extension(self, ext: Extension) -> None:
        # The lists change below, and the originals go into a source distribution.
        ext = copy.copy(ext)
        if ext.name == FILTER:
            ext.sources = [*ext.sources, self.write_model_table()]
        if self.compiler.compiler_type == "msvc":
            ext.extra_compile_args = ["/std:c11", "/experimental:c11atomics", "/O2"]
        else:
            ext.extra_compile_args = list(FLAGS)
        if self.compiler.compiler_type == "mingw32":
            # GCC for Windows does not align the stack for AVX, and yet spills as if it had.
            ext.extra_compile_args.append("-Wa,-muse-unaligned-vector-move")
        if not self.has_compiler(ext):
            self.build_with_zig(ext)
            return
        if ext.name == FILTER:
            self.reuse_engine_objects(ext)
        super().build_extension(ext)

    def has_compiler(self, ext: Extension) -> bool:
        """Whether there is one that has C11 and the system's headers."""
        probe = Path(self.build_temp, "probe.c")
        probe.parent.mkdir(parents=True, exist_ok=True)
        probe.write_text("#include <stdatomic.h>\n#include <stdlib.h>\natomic_int probe;\n")
        try:
            flags = ext.extra_compile_args
            self.compiler.compile([str(probe)], self.build_temp, extra_postargs=flags)
        except (BaseError, CCompilerError):
            return False
        return True

    def build_with_zig(self, ext: Extension) -> None:
        """A build requirement would be fetched even where it is not needed, and would fail the
        whole install wherever it cannot be had. So this fetches it, into the build's own folder."""
        environment, target = dict(os.environ), Path(self.get_ext_fullpath(ext.name))
        target.parent.mkdir(parents=True, exist_ok=True)
        environment["ZIG_GLOBAL_CACHE_DIR"] = environment["ZIG_LOCAL_CACHE_DIR"] = os.path.abspath(
            os.path.join(self.build_temp, "zig-cache")
        )
        # Zig would otherwise use all of this processor's instructions, and the wheel may travel.
        command = [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline", "-shared", *FLAGS]
        command += [f"-I{folder}" for folder in ext.include_dirs]
        command += [f"-D{name}" for name, _ in ext.define_macros]
        try:
            if not importlib.util.find_spec("ziglang"):
                # An isolated build hides pip by way of this variable.
                environment.pop("PYTHONPATH", None)
                folder = os.path.abspath(os.path.join(self.build_temp, "ziglang"))
                install = ["install", "--quiet", "--only-binary=:all:", "--target", folder]
                pip = [sys.executable, "-m", "pip", *install, "ziglang"]
                if not os.path.isdir(folder):
                    subprocess.run(pip, env=environment, check=True)
                environment["PYTHONPATH"] = folder
            command += [*ext.sources, *ext.extra_link_args, "-o", str(target)]
            subprocess.run(command, env=environment, check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            raise CompileError("no C compiler works, and neither does ziglang") from error


class AnyPythonWheel(bdist_wheel):
    def get_tag(self) -> tuple[str, str, str]:
        return "py3", "none", super().get_tag()[2]


def native_files(pattern: str, folders: tuple[str, ...] = FOLDERS) -> list[str]:
    paths = (path for folder in folders for path in Path("native", folder).rglob(pattern))
    return sorted(path.as_posix() for path in paths)


def library(name: str, sources: list[str], **more: list[str]) -> Extension:
    return Extension(
        name,
        sources,
        include_dirs=["native/include", "native"],
        # Python gives the engine its models, and the decompressors of the older formats.
        define_macros=[("NLL_EXPORT", None), ("NLL_NO_EMBEDDED_MODELS", None)],
        depends=[*native_files("*.[ch]", (*FOLDERS, "hdf5")), FILTER_MODEL],
        optional=True,
        **more,
    )


setup(
    ext_modules=[
        library(ENGINE, native_files("*.c")),
        library(
            FILTER,
            [path for path in native_files("*.c", (*FOLDERS, "hdf5")) if "no_models" not in path],
            # It must call its own libnll, even in a program that has another.
            extra_link_args=["-Wl,-Bsymbolic", "-ldl"] if sys.platform == "linux" else [],
        ),
    ],
    cmdclass={"build_ext": BuildLibrary, "bdist_wheel": AnyPythonWheel},
)

"""Builds the C kernels as a plain shared library, which `mpiseis.kernels` loads with ctypes."""

import tempfile
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError

LIMITED_RANGE = "-fcx-limited-range"  # complex products without checks for NaN; not in older Clang


class Build(build_ext):
    def build_extension(self, extension: Extension) -> None:
        with tempfile.TemporaryDirectory() as folder:
            (source := Path(folder) / "probe.c").write_text("int probe;\n")
            try:
                self.compiler.compile([str(source)], folder, extra_postargs=[LIMITED_RANGE])
            except CompileError:
                print(f"The compiler lacks {LIMITED_RANGE}; building without it.")
            else:
                extension.extra_compile_args.append(LIMITED_RANGE)
        super().build_extension(extension)


kernels = Extension(
    "mpiseis.kernels._kernels",
    sources=[
        f"mpiseis/kernels/{name}.c"
        for name in ("banded", "condense", "fourier", "layers", "rays", "reduce", "scatter", "warp")
    ],
    depends=[f"mpiseis/kernels/{name}.h" for name in ("block", "lanes", "product", "simd")],
    libraries=["m"],
    extra_compile_args=[
        "-O3",
        "-ffp-contract=fast",
        "-fopenmp-simd",
        "-fno-trapping-math",
        "-fno-math-errno",
        "-Wno-psabi",
    ],
)
setup(ext_modules=[kernels], cmdclass={"build_ext": Build})

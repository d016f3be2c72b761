"""Builds the C kernels as a plain shared library, which `mpiseis.kernels` loads with ctypes."""

from setuptools import Extension, setup

kernels = Extension(
    "mpiseis.kernels._kernels",
    sources=[
        f"mpiseis/kernels/{name}.c"
        for name in ("banded", "condense", "fourier", "reduce", "scatter")
    ],
    depends=[f"mpiseis/kernels/{name}.h" for name in ("block", "lanes", "product", "simd")],
    libraries=["m"],
    extra_compile_args=[
        "-O3",
        "-fcx-limited-range",
        "-ffp-contract=fast",
        "-fopenmp-simd",
        "-fno-trapping-math",
        "-Wno-psabi",
    ],
)
setup(ext_modules=[kernels])

"""Compile each Cython file in cext/ into a module of nonresponse._kernels."""

import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# These flags let loops vectorise without changing what any operation returns. The instruction
# set is chosen at run time (cext/simd.h), so there is no -march.
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fopenmp-simd", "-Wno-unused"]
FLAGS.append("-Wno-uninitialized")  # GCC cannot tell that a block is never empty

extensions = [
    Extension(
        f"nonresponse._kernels.{source.stem}",
        [source.as_posix()],
        include_dirs=["cext"],
        depends=["cext/simd.h", "cext/block.pxi"],
        extra_compile_args=[] if sys.platform == "win32" else FLAGS,
    )
    for source in sorted(Path("cext").glob("*.pyx"))
]

setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build/cython",
        include_path=["cext"],
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "cdivision": True,
            "initializedcheck": False,
        },
    )
)

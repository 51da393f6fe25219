"""Compile each Cython file in cext/ into a module of nonresponse._kernels."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# These flags let loops vectorise without changing what any operation returns. The instruction
# set is chosen at run time (cext/simd.h), so there is no -march.
FLAGS = [
    os.environ.get("NONRESPONSE_OPTIMIZE", "-O3"),  # -O0 is quick, to try the packaging
    "-g0",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fopenmp-simd",
    "-Wno-unused",
    "-Wno-uninitialized",  # GCC cannot tell that a block is never empty
]

# `make sanitize` checks every index, and lets the compiler watch memory and arithmetic.
CHECKED = bool(os.environ.get("NONRESPONSE_SANITIZE"))
SANITIZERS = ["-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"] * CHECKED

extensions = [
    Extension(
        f"nonresponse._kernels.{source.stem}",
        [source.as_posix()],
        include_dirs=["cext"],
        depends=[*(path.as_posix() for path in Path("cext").glob("*.h")), "cext/block.pxi"],
        extra_compile_args=[] if sys.platform == "win32" else FLAGS + SANITIZERS,
        extra_link_args=SANITIZERS,
    )
    for source in sorted(Path("cext").glob("*.pyx"))
]

setup(
    options={"build_ext": {"parallel": os.cpu_count()}},
    ext_modules=cythonize(
        extensions,
        build_dir="build/cython",
        include_path=["cext"],
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "initializedcheck": CHECKED,
            "show_performance_hints": not CHECKED,
        },
    ),
)

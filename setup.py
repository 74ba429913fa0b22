"""Build the Cython kernels. CENSEL_DEBUG=1 adds bounds checks and sanitizers."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

DEBUG = os.environ.get("CENSEL_DEBUG") == "1"
BUILD = Path("build") / ("debug" if DEBUG else "release")
SHARED = "censel._core._views"  # Cython's memoryview code, compiled once for all kernels

link_flags = []
if sys.platform == "win32":
    compile_flags = ["/O2", "/fp:precise"]
else:
    # Without fused multiply-adds, identical rows get identical residuals on every code path.
    compile_flags = ["-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]
    if DEBUG:
        link_flags = ["-fsanitize=address,undefined,float-cast-overflow"]
        compile_flags += ["-Og", "-g1", "-fno-wrapv", "-fno-sanitize-recover=all", *link_flags]
    else:
        compile_flags += ["-O3", "-g0"]


def extension(name: str, source: Path) -> Extension:
    return Extension(
        name,
        [source.as_posix()],
        include_dirs=["censel/_core"],
        depends=["censel/_core/platform.h"],
        extra_compile_args=compile_flags,
        extra_link_args=link_flags,
    )


kernels = sorted(Path("censel/_core").rglob("*.pyx"))
(BUILD / "censel/_core").mkdir(parents=True, exist_ok=True)
setup(
    ext_modules=cythonize(
        [extension(SHARED, BUILD / "censel/_core/_views.c")]
        + [extension(".".join(path.with_suffix("").parts), path) for path in kernels],
        build_dir=BUILD.as_posix(),
        shared_utility_qualified_name=SHARED,
        compiler_directives={
            "language_level": 3,
            "boundscheck": DEBUG,
            "initializedcheck": DEBUG,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
    options={
        "build": {"build_base": BUILD.as_posix()},
        "build_ext": {"parallel": os.cpu_count() or 1},
    },
)

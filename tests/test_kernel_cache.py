"""Compiled kernels stay out of the install, are never stale, and are never needed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT

from market_sim._kernel_cache import source_key

ONE_KERNEL = """
import numpy as np
from market_sim.roads.costs import LinkCosts
print(LinkCosts.of(np.ones(1), 2.0).cost(np.ones(1))[0])
"""
FULL_DISK = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
"""
NO_HOME = """
import os, pwd
del os.environ["HOME"]
pwd.getpwuid = {}.__getitem__
"""


@pytest.fixture
def package():
    ignored = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(ROOT / "market_sim", Path("market_sim").resolve(), ignore=ignored)


def run_kernel(before=""):
    """In the copy of the package, with a home of its own. Returns the cost and the notices."""
    environment = {key: value for key, value in os.environ.items() if "CACHE" not in key}
    environment["HOME"] = str(Path("home").resolve())
    command = [sys.executable, "-B", "-c", before + ONE_KERNEL]
    ran = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert ran.returncode == 0, ran.stderr
    return float(ran.stdout), ran.stderr


def test_kernels_compile_once_into_the_users_cache(package):
    installed = sorted(package.rglob("*"))
    assert [run_kernel()[1].count("this happens once") for _ in range(2)] == [1, 0]
    assert sorted(package.rglob("*")) == installed
    for path in Path("home").rglob("*.nbi"):
        path.write_bytes(b"damaged")
    assert [run_kernel()[1].count("Compiling") for _ in range(2)] == [1, 0]


def test_a_change_to_what_a_kernel_imports_changes_the_key(package):
    keys = [source_key(package)]
    for name in ("roads/costs.py", "roads/network.py", "cli/parser.py"):
        (package / name).write_text((package / name).read_text() + "\n")
        keys.append(source_key(package))
    assert keys[0] != keys[1] != keys[2] == keys[3]


@pytest.mark.parametrize("before", [FULL_DISK, NO_HOME], ids=["full disk", "no home"])
def test_kernels_run_without_a_cache(package, before):
    assert run_kernel(before)[0] == 3
    assert not list(Path().rglob("*.nbc"))


def test_a_cache_that_cannot_be_made_is_named(package):
    Path("home").write_text("a file, not a folder")
    cost, notice = run_kernel()
    assert (cost, "set MARKET_SIM_CACHE" in notice) == (3, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        "del caching.CompileResultCacheImpl",
        "del caching.Cache._load_overload",
        "caching.Cache.__init__ = lambda self, function, another: None",
        "caching.Cache.cache_path = 'a place of its own'",
    ],
)
def test_kernels_compile_without_a_cache_if_numbas_private_names_change(package, change):
    cost, notice = run_kernel(f"from numba.core import caching\n{change}\n")
    assert (cost, "cannot be kept with numba" in notice) == (3, True)
    assert not list(Path().rglob("*.nbc"))


@pytest.mark.slow
def test_kernels_run_if_numba_saves_in_another_way(package):
    change = "from numba.core import caching\ndel caching.Cache._save_overload\n"
    assert run_kernel(change)[0] == 3

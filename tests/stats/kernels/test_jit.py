import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import xeea
from xeea.stats.kernels import jit

PACKAGE = Path(xeea.__file__).parent
KERNELS = PACKAGE / "stats/kernels"

# As if numba had renamed its private option and the attributes of its cache.
WITHOUT_PRIVATE_NAMES = """
from numba.core import caching, cpu
from numba.core.registry import cpu_target
cpu_target.target_context.refresh()
delattr(next(c for c in cpu.CPUTargetOptions.__mro__ if "_nrt" in vars(c)), "_nrt")
caching.FunctionCache.__init__ = lambda self, function: None

import xeea
from xeea.stats.kernels.refits import fit_and_resample
fit = xeea.simulate().observations.eea.fit(link="scale", n_boot=200)
print(type(fit_and_resample._cache).__name__, "_nrt" in fit_and_resample.targetoptions)
print(float(fit.replicates.sum()))
"""


def test_xeea_runs_uncached_without_numbas_private_names(fits):
    output = subprocess.check_output([sys.executable, "-c", WITHOUT_PRIVATE_NAMES], text=True)
    cache, has_option, total = output.split()
    assert (cache, has_option) == ("NullCache", "False")
    assert float(total) == pytest.approx(float(fits[0].replicates.sum()), rel=1e-10)


def test_kernels_live_in_one_folder_and_read_nothing_outside_it():
    for path in PACKAGE.rglob("*.py"):
        imported = re.findall(r"^\s*(?:from|import) ([\w.]+)", path.read_text(), re.MULTILINE)
        if path.parent == KERNELS:
            assert all(n.startswith("xeea.stats.kernels") for n in imported if "xeea" in n), path
        else:
            assert not [n for n in imported if re.match(r"numba|llvmlite|.*\.jit$", n)], path


def test_the_digest_covers_every_kernel_file(tmp_path):
    copy = shutil.copytree(KERNELS, tmp_path / "kernels", ignore=lambda *_: ["__pycache__"])
    digests = {jit.build_digest.__wrapped__(copy)}
    assert digests == {jit.build_digest()}
    for count, path in enumerate(copy.glob("*.py"), start=2):
        path.write_text(path.read_text() + "# edited")
        digests.add(jit.build_digest.__wrapped__(copy))
        assert len(digests) == count

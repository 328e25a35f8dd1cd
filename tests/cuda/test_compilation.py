import os
import re

import pytest

from houdini_accel._backends.cuda_source import FILES, OPTIONS, source_of

from . import nvrtc


@pytest.mark.full
@pytest.mark.parametrize("architecture", [75, 80, 90, 120])
@pytest.mark.parametrize("major", [12, 13])
@pytest.mark.parametrize("kernel", FILES)
def test_nvrtc_compiles_the_shipped_source_with_no_spills(kernel, major, architecture):
    if nvrtc.library_path(major) is None:
        assert not os.environ.get("CI"), f"CI must have NVRTC {major}"
        pytest.skip(f"NVRTC {major} is not available on this platform")
    # CuPy adds the architecture and -ftz itself.
    options = [*OPTIONS, f"-arch=sm_{architecture}", "-ftz=true", "--ptxas-options=-v"]
    binary, log = nvrtc.compile_cubin(major, source_of(kernel), options)
    assert binary, log
    assert f"Compiling entry function '{kernel}'" in log
    assert set(re.findall(r"(\d+) bytes (?:stack frame|spill)", log)) == {"0"}
    blocks = 1 if kernel == "advance_shared" or (major, architecture) == (12, 120) else 2
    assert int(re.findall(r"Used (\d+) registers", log)[0]) * 256 * blocks <= 65536

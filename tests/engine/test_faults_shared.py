"""Runs as they happen on shared machines: a read-only install, one cache for many, scripts and terminals."""

import hashlib
import os
import pty
import re
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

import mcflow
from mcflow.engine import progress
from tests import here
from tests.disturbing import STUDY, assert_same, run_arguments, undisturbed
from tests.forking import python
from tests.support import copy_machine_code, unavailable
from tests.synthetic import SMALL

pytestmark = pytest.mark.long

UNGUARDED = f"""
import sys, mcflow
print(mcflow.__file__)
mcflow.run({{}}, sys.argv[1], settings={STUDY!r}, workers=1)
"""


@pytest.fixture
def start_script(tmp_path):
    """Starts a script with a read-only mcflow, as a user who cannot write to it."""
    site = tmp_path / "site"
    shutil.copytree(
        Path(mcflow.__file__).parent, site / "mcflow", ignore=shutil.ignore_patterns("__pycache__")
    )
    subprocess.run(["chmod", "-R", "a-w", site], check=True)
    prefix = [] if os.geteuid() else ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
    if prefix and not shutil.which("setpriv"):
        unavailable("root can write anywhere, and there is no setpriv to stop that")

    def start(code, cache, *arguments):
        script = tmp_path / f"script{len(list(tmp_path.glob('*.py')))}.py"
        script.write_text(code)
        environment = {"PATH": os.environ["PATH"], "PYTHONPATH": site, "HOME": cache, "XDG_CACHE_HOME": cache}
        environment |= {name: value for name, value in os.environ.items() if name.startswith("OPENBLAS_")}
        command = [*prefix, sys.executable, script, *arguments]
        return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)

    yield start
    assert not list(site.rglob("__pycache__"))
    subprocess.run(["chmod", "-R", "u+w", site], check=True)


def test_scripts_without_a_main_guard_share_a_read_only_install_and_a_cold_cache(start_script, tmp_path):
    """They find no kernels and no machine code for the oscillations. The rest would take minutes."""
    cache, stores = tmp_path / "cache", [tmp_path / "a.zarr", tmp_path / "b.zarr"]

    def numbas_folder(folder):
        digest = hashlib.sha1(bytes(tmp_path / "site" / folder)).hexdigest()
        return cache / "numba" / f"{folder.name}_{digest}"

    cold = numbas_folder(Path("mcflow/sun/oscillations"))
    copy_machine_code(numbas_folder)
    shutil.rmtree(cold, ignore_errors=True)
    for script in [start_script(UNGUARDED, cache, store) for store in stores]:
        assert script.communicate()[0] == f"{tmp_path}/site/mcflow/__init__.py\n"
        assert script.returncode == 0
    for store in stores:
        assert_same(store, undisturbed())
    assert list(cold.glob("*.nbi")) and len(list(cache.glob("mcflow/*"))) == 1


def test_code_is_compiled_even_if_it_can_be_kept_nowhere(start_script, tmp_path):
    code = """
from mcflow.inversion.simd.algebra import aligned_zeros
print(aligned_zeros(2).shape[1], bool(aligned_zeros.signatures))
"""
    assert start_script(code, tmp_path / "site" / "home").communicate()[0] == "8 True\n"


def test_a_terminal_gets_a_bar_with_the_time_left(tmp_path):
    screen, terminal = pty.openpty()
    arguments = here.placed(run_arguments(tmp_path / "cube.zarr", settings=SMALL | {"realizations": 4000}))
    with python(
        ["-m", "mcflow", *arguments], stderr=os.ttyname(terminal), TERM="xterm", COLUMNS="100"
    ) as process:
        shown = os.read(screen, 65536)
        os.close(terminal)
        with suppress(OSError):  # the terminal's other end has closed
            while more := os.read(screen, 65536):
                shown += more
        assert process.wait() == 0
    os.close(screen)
    text = re.sub(r"\x1b\[[\d;?]*[a-zA-Z]", "", shown.decode())
    assert re.search(r"━ [\d,]+ of 32,000 inversions \d:\d\d:\d\d left", text)
    assert "%" not in text


def test_the_time_left_leaves_out_the_wait_for_workers(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(progress, "monotonic", lambda: now[0])
    with progress.show_progress(200, 1000, True) as advance:
        for now[0], count in ((3600, 0), (3610, 100)):
            advance(count)
    assert capsys.readouterr().err == "300 of 1,000 inversions (30%), 0:01:10 left\n"

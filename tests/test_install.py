import ast
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

import dcmconf
from tests.support import programs

LAYERS = [
    "clock errors files settings",
    "model",
    "tree",
    "formats",
    "discovery",
    "store",
    "engine",
    "directory",
    "modality probe server",
    "monitor systems",
    "conformance doctor web",
    "cli",
]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_main_job_runs_on_both_stores_from_a_new_environment(stack, source):
    programs.need_slapd()
    shutil.copytree(programs.REPOSITORY, "checkout", ignore=shutil.ignore_patterns(".*", "__pycache__"))
    if source == "wheel":
        # By way of the sdist.
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", "checkout")
        target = next(Path("dist").glob("*.whl"))
    else:
        for command in (
            "init -q",
            "add .",
            "-c user.name=test -c user.email=test@example.org commit -qm test",
        ):
            programs.run("git", "-C", "checkout", *command.split())
        target = f"git+{Path('checkout').resolve().as_uri()}"
    run(sys.executable, "-m", "venv", "--without-pip", "venv")
    # The dependencies are borrowed, so that the test needs no network.
    packages = next(Path("venv/lib").glob("python*/site-packages")).resolve()
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    python = Path("venv/bin/python").absolute()
    run(
        python,
        "-m",
        "pip",
        "install",
        "--no-index",
        "--no-deps",
        "--no-build-isolation",
        "--ignore-installed",
        target,
    )
    shutil.rmtree("checkout")
    assert run(python, "-c", "import dcmconf; print(dcmconf.__file__)").startswith(str(packages))
    assert all(
        (packages / "dcmconf" / name).exists()
        for name in (
            "py.typed",
            "data/schema/dicom.ldif",
            "data/ldif/roots.ldif",
            "web/templates/base.html",
            "web/static/console.css",
        )
    )

    def installed(*arguments, **options):
        return run("venv/bin/dcmconf", *arguments, **options)

    assert installed("--version") == f"dcmconf {dcmconf.__version__}\n"
    assert installed(
        env={
            **os.environ,
            "_DCMCONF_COMPLETE": "complete_bash",
            "COMP_WORDS": "dcmconf device re",
            "COMP_CWORD": "2",
        }
    ).split() == ["replace", "rename", "remove"]
    installed("server", "init", "ldap", "--port", programs.free_port())
    stack.callback(installed, "server", "stop", "ldap")
    installed("server", "start", "ldap")
    for store in ([], ["--url", "file.ldif"]):
        installed("init", *store)
        installed("import", "-", *store, input=installed("example", "hospital"))
        installed(
            "device",
            "add",
            "New",
            "--host",
            "new",
            "--aet-template",
            "CT_{n:02}",
            "--serial",
            "1",
            "--peer",
            "PACS",
            *store,
        )
        assert "pacs.hospital.example:11112" in installed("startup", "--serial", "1", *store)


def test_the_client_and_the_file_store_need_nothing_that_only_posix_has():
    script = """
import os, socket, sys
import filelock, subprocess  # These choose their own way by platform.
for name in "getuid geteuid chown fork killpg".split():
    delattr(os, name)
del socket.AF_UNIX
sys.modules.update(dict.fromkeys(["fcntl", "pwd", "grp", "termios", "resource"]))
import dcmconf, dcmconf.store.ldap
dcmconf.initialize("a.ldif")
directory = dcmconf.connect("a.ldif")
directory.provision("CT", host="ct", port=1, title="CT")
print(dcmconf.resolve("CT", url="a.ldif").endpoints[0], len(directory.undo()))
"""
    assert run(sys.executable, "-c", script) == "ct:1 6\n"


def test_each_package_imports_only_from_those_above_it():
    rank = {name: number for number, names in enumerate(LAYERS) for name in names.split()}
    package, upward = Path(dcmconf.__file__).parent, []
    for path in package.rglob("*.py"):
        own = path.relative_to(package).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("dcmconf.") and own in rank:
                upward += [(path.name, node.module)] * (rank[node.module.split(".")[1]] > rank[own])
    assert upward == []

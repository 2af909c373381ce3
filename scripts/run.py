"""Sets up an environment with everest-native in it, and runs the demo, the tests or the manual there.

    python3 scripts/run.py demo [OPTION ...]
    python3 scripts/run.py test [PYTEST OPTION ...]
    python3 scripts/run.py docs    runs the tutorials, renews the pictures and the reference, and builds build/site

The environment is .venv in the checkout, or the folder that EVEREST_VENV names.
"""

import hashlib
import os
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = Path(os.environ.get("EVEREST_VENV", ROOT / ".venv")).resolve()
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")
BUILT_FROM = ("pyproject.toml", "setup.py", "CMakeLists.txt", "everest_native/capi.p*", "src/**/*.*", "tests/cpp/*")
PROGRAMS = VENV / "cpp-tests"
CANNOT_RUN = 77


def run(program: str, *arguments: object, folder: Path = ROOT, **variables: str) -> None:
    command = [str(BIN / program), *map(str, arguments)]
    if status := subprocess.run(command, cwd=folder, env=os.environ | variables).returncode:
        sys.exit(status)


def install(extra: str = "") -> None:
    """Builds in place, so that Python started in the checkout finds the core. One build serves every command."""
    sources = sorted(path for pattern in BUILT_FROM for path in ROOT.glob(pattern))
    digest = hashlib.sha256(bytes(ROOT) + b"".join(path.read_bytes() for path in sources)).hexdigest()
    stamp = VENV / "everest-native.stamp"
    done = stamp.read_text().split() if stamp.exists() else []
    modules = list(ROOT.glob(f"everest_native/_core_*{sysconfig.get_config_var('EXT_SUFFIX')}"))
    if done[:1] != [digest] or not modules:
        print(f"Building everest-native for this CPU in {VENV}. This takes a few minutes, once.", flush=True)
        if not (BIN / "pip").exists():
            venv.create(VENV, with_pip=True)
        for stale in (*modules, *PROGRAMS.glob("test_*")):  # another level's would outlast this build
            stale.unlink()
        # The C++ tests are built along with the package, and so test the very objects that it links.
        settings = {"EVEREST_NATIVE_THIS_CPU_ONLY": "1", "EVEREST_TEST_PROGRAMS": str(PROGRAMS)}
        run("python", "-m", "pip", "install", "--quiet", "--editable", ".", **settings)
        stamp.write_text(" ".join(done := [digest]))
    if extra and extra not in done:  # pip finds the package installed, and adds only what the extra needs
        run("python", "-m", "pip", "install", "--quiet", f"everest-native[{extra}]")
        stamp.write_text(" ".join([*done, extra]))


def test(options: list[str]) -> None:
    install("test")
    levels = sorted(PROGRAMS.glob("test_*"))
    if not levels:
        sys.exit(f"the C++ tests were not built in {PROGRAMS}")
    for program in levels:
        level = program.stem.removeprefix("test_")
        print(f"C++ tests at {level}:", flush=True)
        status = subprocess.run([program, level]).returncode
        if status == CANNOT_RUN:
            print("this CPU cannot run that level")
        elif status:
            sys.exit(status)
    run("python", "-m", "pytest", "--numprocesses", min(os.cpu_count() or 1, 4), "--dist", "loadfile", *options)


def main() -> None:
    if sys.version_info < (3, 10):  # noqa: UP036
        sys.exit("everest-native needs Python 3.10 or later")
    os.environ["PATH"] = f"{BIN}{os.pathsep}{os.environ.get('PATH', '')}"
    command, *options = sys.argv[1:] or [""]
    if command == "demo":
        install()
        run("everest-native", "demo", *options, folder=Path.cwd())
    elif command == "test":
        test(options)
    elif command == "docs":
        install("docs")
        for script in ("tutorials", "figures", "reference"):
            run("python", ROOT / "scripts" / f"{script}.py")
        run("mkdocs", "build", "--strict")
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    main()

"""Runs the tutorials' code, and puts what it prints and draws into their pages.

    python scripts/tutorials.py [--dry] [PAGE ...]

A text block that follows a Python block holds that block's output. --dry changes no file.
"""

import argparse
import contextlib
import io
import os
import re
import shutil
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"
BLOCK = re.compile(r"(?s)(?P<skip><!-- not run[^\n]*\n)?```python\n(?P<code>.*?)```\n(?P<output>\n```text\n.*?```\n)?")


def run_page(page: Path, names: dict[str, object]) -> str:
    """Runs its examples in order, in the present folder and in the namespace `names`. Returns the page's new text."""

    def run(block: re.Match[str]) -> str:
        if block["skip"]:
            return block[0]
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(block["code"], page.name, "exec"), names)
        output = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
        return f"```python\n{block['code']}```\n" + (f"\n```text\n{output}```\n" if block["output"] else "")

    return BLOCK.sub(run, page.read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pages", nargs="*", type=Path, metavar="PAGE")
    parser.add_argument("--dry", action="store_true")
    options = parser.parse_args()
    os.environ["MPLBACKEND"] = "Agg"
    for page in [page.resolve() for page in options.pages or sorted(DOCS.glob("tutorials/*.md"))]:
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            text = run_page(page, {"__name__": "__main__"})
            for image in re.findall(r"\]\(\.\./images/([^)]+)\)", text):
                shutil.copy(image, Path(folder, "drawn.png") if options.dry else DOCS / "images")
            os.chdir(DOCS)
        if not options.dry:
            page.write_text(text)
        print(f"{page.name} runs")


if __name__ == "__main__":
    main()

"""Runs the manual's examples. A page's Python blocks share one namespace, as in a notebook.

A `text` block right after an example is what it prints. An image right after that is the figure that it draws, or the drawing or
page that it saves under the image's name. To write both anew, run `python tests/manual.py [PAGE...]`.
"""

import contextlib
import io
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
from conftest import QUIET, chromium
from playwright.sync_api import sync_playwright

matplotlib.use("agg")
ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(
    r"(?P<source>^```(?P<language>python|sh)\n(?P<code>.*?)^```\n)"
    r"(?:\n```text\n(?P<output>.*?)^```\n)?"
    r"(?P<picture>\n!\[[^\]]*\]\((?P<path>[^)]*\.(?:png|svg))\)\n)?",
    re.M | re.S,
)
NUMBER = re.compile(r"([-+]?\d+\.\d*(?:e[-+]?\d+)?|\d+e-\d+)")


def printed_by(example, names):
    """Of a shell's lines, only those that run `apportion` are examples."""
    if example["language"] == "python":
        with contextlib.redirect_stdout(io.StringIO()) as output, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            exec(compile(example["code"], "example", "exec"), names)
        return output.getvalue()
    output = ""
    for line in example["code"].replace("\\\n", "").splitlines():
        if line.startswith("apportion "):
            command = [sys.executable, "-m", *shlex.split(line, comments=True)]
            done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300)
            assert done.returncode == 0, done.stderr
            output += done.stdout
    return output


def run(page):
    """Each example of the page, with what it printed, while its figure is still open."""
    names = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(ROOT / "examples", "examples")
        for example in EXAMPLE.finditer(page.read_text()):
            plt.close("all")
            yield example, printed_by(example, names)
    plt.close("all")


def reads_alike(shown, printed):
    """Spaces aside, and the last digits of decimals, which another processor's rounding can move."""
    shown_parts = NUMBER.split(shown)
    printed_parts = NUMBER.split(printed)
    if len(shown_parts) != len(printed_parts):
        return False
    for at, (expected, actual) in enumerate(zip(shown_parts, printed_parts, strict=True)):
        if at % 2 == 0:
            is_alike = "".join(expected.split()) == "".join(actual.split())
        else:
            digits, _, exponent = expected.partition("e")
            last_place = 10.0 ** (int(exponent or 0) - max(1, len(digits.partition(".")[2])))
            is_alike = abs(float(expected) - float(actual)) <= max(1.5 * last_place, 1e-6)
        if not is_alike:
            return False
    return True


def draw(image):
    saved = Path(image.name)
    if plt.get_fignums():
        plt.gcf().savefig(image, dpi=90)
    elif saved.exists():
        shutil.copy(saved, image)
    else:
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=chromium(), args=QUIET)
            window = browser.new_page(viewport={"width": 1100, "height": 1250})
            window.goto(saved.with_suffix(".html").resolve().as_uri())
            window.screenshot(path=image)


def rewrite(page):
    text = page.read_text()
    parts = []
    end = 0
    for example, printed in run(page):
        lines = "\n".join(line.rstrip() for line in printed.strip("\n").splitlines())
        output = f"\n```text\n{lines}\n```\n" if lines else ""
        parts += [text[end : example.start()], example["source"], output, example["picture"] or ""]
        end = example.end()
        if example["path"]:
            draw(page.parent / example["path"])
    page.write_text("".join([*parts, text[end:]]))


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        rewrite(page)

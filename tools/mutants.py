"""Mutation testing of the kernel. Exits with 1 if a mutant survives that is not listed as equivalent.

mutmut changes function bodies. It passes over constants, tables, decorated functions and whatever runs only on import,
so its operators are applied to those here, in a copy of the source.
"""

import difflib
import os
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import takewhile
from operator import eq
from pathlib import Path
from typing import NamedTuple

import libcst
import yaml
from mutmut.mutation.diff_apply import get_diff_for_mutant
from mutmut.mutation.file_mutation import deep_replace
from mutmut.mutation.mutators import mutation_operators

KERNEL = sorted(path for layer in ("rssp", "messages", "link") for path in Path("cbtc_ci_link", layer).glob("*.py"))
EQUIVALENTS = Path("tests/equivalent_mutants.yaml")
_OPERATORS = ("number", "operator", "operator.unary", "keyword", "name")
_FIRST_TESTS = {"rssp": "test_rssp_codes.py", "messages": "test_messages.py", "link": "test_twin_files.py"}
_PATIENCE_S = 120
_QUICK = "-p no:unraisableexception -p no:threadexception -p no:cacheprovider -p no:hypothesispytest --tb=no"
"""What only makes a failure easier to read takes a third of the time."""


class Mutant(NamedTuple):
    path: Path
    change: str
    survived: bool


def _change(diff: Iterator[str] | list[str]) -> str:
    """What differs, with a few words around it: that outlasts other edits of the file, as no number would."""
    lines = [line for line in diff if line[:1] in "+-" and line[:3] not in ("+++", "---")]
    old, new = (" ".join(line[1:] for line in lines if line[:1] == sign).split() for sign in "-+")
    same_start, same_end = (len([*takewhile(bool, map(eq, old[::step], new[::step]))]) for step in (1, -1))
    start, end = max(0, same_start - 2), max(0, min(same_end, min(len(old), len(new)) - same_start) - 2)
    return " => ".join(" ".join(words[start : len(words) - end]) for words in (old, new))


def _by_mutmut() -> tuple[list[Mutant], set[str]]:
    """Also the functions that no test calls, since they run on import."""
    mutmut = [sys.executable, "-m", "mutmut"]
    shutil.rmtree("mutants", ignore_errors=True)  # What it kept from an earlier run gives a new function too few tests.
    subprocess.run([*mutmut, "run"], check=True, stdout=subprocess.DEVNULL)
    mutants, on_import = [], set()
    for line in subprocess.check_output([*mutmut, "results", "--all", "true"], text=True).splitlines():
        name, _, verdict = line.strip().partition(": ")
        module, _, function = name.rpartition("__mutmut_")[0].rpartition(".")
        path = Path(*module.split(".")).with_suffix(".py")
        if verdict == "no tests":
            on_import.add(f"{path}:{function.removeprefix('x_')}")
        elif verdict in ("killed", "timeout"):
            mutants.append(Mutant(path, "", False))
        elif verdict:
            mutants.append(Mutant(path, _change(get_diff_for_mutant(name, path=path).splitlines()), True))
    return mutants, on_import


def _passed_over(node: libcst.CSTNode, path: Path, on_import: set[str]) -> Iterator[libcst.CSTNode]:
    by_mutmut = isinstance(node, libcst.FunctionDef) and not (
        node.decorators or f"{path}:{node.name.value}" in on_import
    )
    if not (by_mutmut or isinstance(node, libcst.Annotation | libcst.Decorator)):
        yield node
        for child in node.children:
            yield from _passed_over(child, path, on_import)


def _sources(path: Path, on_import: set[str]) -> Iterator[tuple[Path, str]]:
    module = libcst.parse_module(path.read_text(encoding="utf-8"))
    for node in _passed_over(module, path, on_import):
        for kind, name, operator in mutation_operators:
            for changed in operator(node) if name in _OPERATORS and isinstance(node, kind) else ():
                yield path, libcst.ensure_type(deep_replace(module, node, changed), libcst.Module).code


def _try(job: tuple[Path, str]) -> Mutant:
    path, source = job
    with tempfile.TemporaryDirectory() as directory:
        copy = Path(directory, "copy")
        for part in ("cbtc_ci_link", "tests"):
            shutil.copytree(part, copy / part)
        shutil.copy("pyproject.toml", copy)
        Path(directory, "shared").symlink_to(Path("../shared").absolute())
        (copy / path).write_text(source, encoding="utf-8")
        first = f"tests/core/{_FIRST_TESTS[path.parent.name]}"
        pytest = [sys.executable, "-m", "pytest", "-xq", "-p", "no:xdist", "-m", "not search"]
        try:
            survived = all(
                not subprocess.run([*pytest, tests], cwd=copy, capture_output=True, timeout=_PATIENCE_S).returncode
                for tests in (first, "tests/core")
            )
        except subprocess.TimeoutExpired:
            survived = False
    diff = difflib.unified_diff(path.read_text(encoding="utf-8").splitlines(), source.splitlines(), lineterm="")
    return Mutant(path, _change(diff), survived)


def main() -> int:
    os.environ["PYTEST_ADDOPTS"] = _QUICK
    mutants, on_import = _by_mutmut()
    if not _try((KERNEL[0], KERNEL[0].read_text(encoding="utf-8"))).survived:
        raise RuntimeError("the tests fail without a mutant")
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        mutants += pool.map(_try, [job for path in KERNEL for job in _sources(path, on_import)])
    survivors = Counter((str(m.path.relative_to("cbtc_ci_link")), m.change) for m in mutants if m.survived)
    listed = {
        (path, change)
        for path, reasons in yaml.safe_load(EQUIVALENTS.read_text(encoding="utf-8")).items()
        for changes in reasons.values()
        for change in changes
    }
    for heading, found in (("SURVIVED", survivors.keys() - listed), ("listed, but gone", listed - survivors.keys())):
        for path, change in sorted(found):
            print(f"{heading}: {path}: {change}")
    equivalent = sum(survivors[key] for key in listed)
    print(f"{len(mutants)} mutants: {len(mutants) - survivors.total()} killed, {equivalent} listed as equivalent")
    return int(survivors.keys() != listed)


if __name__ == "__main__":
    sys.exit(main())

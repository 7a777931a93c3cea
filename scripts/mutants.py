"""Mutation testing of the value path's pure parts. Exits with 1 if a mutant survives that is not listed as equivalent.

The files are those of which `make test` demands every branch, and the operators are mutmut's. The running is done here,
since mutmut passes over constants, tables and decorated functions, and starts pytest anew for each mutant.

The tests are collected and run once, to learn which lines each one runs. Then each mutant gets a fork of this process,
and meets the tests that run its line, the likeliest killer first, until one fails. There are two ways to put it in:

- patched: the function is given the mutant's code, which takes milliseconds;
- imported: the package and the tests are imported anew. That is for whatever runs on import.
"""

import argparse
import difflib
import functools
import gc
import json
import os
import re
import resource
import shutil
import signal
import sys
import tempfile
import time
import tomllib
import traceback
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from importlib.machinery import SourceFileLoader
from multiprocessing import RawValue
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any, NamedTuple, NoReturn

import coverage
import libcst
import pytest
import yaml
from libcst import matchers
from libcst.metadata import MetadataWrapper, PositionProvider, WhitespaceInclusivePositionProvider
from mutmut.mutation.mutators import mutation_operators

TESTS = ["tests/kernel", "tests/service", "--ignore", "tests/service/monitor"]
EQUIVALENTS = Path("tests/proofs/equivalent_mutants.yaml")
KILLERS = Path(".mutant-killers.json")
"""Which test killed each mutant last time. It only decides the order of the tests."""

_PACKAGE = "cbtc_ci_link"
_PYTEST = ["-m", "not search and not long", "--assert=plain", "--capture=no", "-p", "no:cacheprovider"]
_PYTEST += ["-p", "no:unraisableexception", "-p", "no:threadexception", "-p", "pytest_asyncio.plugin"]
_OPERATORS_FOR_CONSTANTS = ("number", "operator", "operator.unary", "keyword", "name")
_TRANSLATED = matchers.Call(func=matchers.Name("tr") | matchers.Name("mark"))
_STRICT_ZIP = re.compile(r", (strict=\w+)?(?=\))")
"""`strict=True` asserts that two lengths are equal. No input can make them differ, so no test can notice its loss."""
_SURVIVED, _KILLED, _BROKEN = 0, 10, 11
"""How a fork exits. One that a signal ends has run out of time or stack, so its mutant is killed too."""
_IMPORT_CPU_S = 20
_BLOCKED_S = 600
_MAX_MEMORY = 2 * 2**30


class Mutant(NamedTuple):
    path: Path
    source: str
    change: str
    lines: range
    """From the start of its statement to the end of what is changed."""
    function_line: int | None
    """Where the outermost function begins whose body it is in."""


def value_path() -> list[Path]:
    patterns = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["tool"]["coverage"]["run"]["include"]
    paths = []
    for pattern in patterns:
        found = sorted(Path().glob(pattern))
        if not found:
            raise FileNotFoundError(f"pyproject.toml names {pattern} for coverage, but there is no such file")
        paths += found
    return paths


def mutants_of(path: Path) -> Iterator[Mutant]:
    source = path.read_text(encoding="utf-8")
    wrapper = MetadataWrapper(libcst.parse_module(source))
    places, spans = wrapper.resolve(PositionProvider), wrapper.resolve(WhitespaceInclusivePositionProvider)
    lines = [*source.splitlines(keepends=True), ""]
    for node, statement, function in _nodes(wrapper.module, wrapper.module, None):
        function_line = places[(*function.decorators, function)[0]].start.line if function else None
        for kind, name, operator in mutation_operators:
            if not isinstance(node, kind) or not (function or name in _OPERATORS_FOR_CONSTANTS):
                continue
            for changed in operator(node):
                start, end = spans[node].start, spans[node].end
                before = "".join(lines[: start.line - 1]) + lines[start.line - 1][: start.column]
                after = lines[end.line - 1][end.column :] + "".join(lines[end.line :])
                mutated = before + wrapper.module.code_for_node(changed) + after
                if _STRICT_ZIP.sub("", mutated) == _STRICT_ZIP.sub("", source):
                    continue
                own_lines = range(places[statement].start.line, end.line + 1)
                yield Mutant(path, mutated, _change(source, mutated), own_lines, function_line)


def _nodes(
    node: libcst.CSTNode, statement: libcst.CSTNode, function: libcst.FunctionDef | None
) -> Iterator[tuple[libcst.CSTNode, libcst.CSTNode, libcst.FunctionDef | None]]:
    """Each node that may be mutated, with its statement and its outermost function."""
    if isinstance(node, libcst.Annotation | libcst.Decorator):
        return
    if isinstance(node, libcst.BaseStatement):
        statement = node
    yield node, statement, function
    # The wording of a sentence for people is no behaviour. What is filled into it is.
    sentence = node.args[0] if isinstance(node, libcst.Call) and matchers.matches(node, _TRANSLATED) else None
    for child in node.children:
        if function is None and isinstance(node, libcst.FunctionDef) and child is node.body:
            yield from _nodes(child, statement, node)
        elif child is not sentence:
            yield from _nodes(child, statement, function)


def _change(source: str, mutated: str) -> str:
    """What differs, with two words on each side: that outlasts other edits of the file, as no number would."""
    diff = list(difflib.unified_diff(source.splitlines(), mutated.splitlines(), n=0))[2:]
    old, new = (" ".join(line[1:] for line in diff if line[0] == sign).split() for sign in "-+")
    same_start = _same_words(old, new)
    same_end = _same_words(old[same_start:][::-1], new[same_start:][::-1])
    start, end = max(0, same_start - 2), max(0, same_end - 2)
    return " => ".join(" ".join(words[start : len(words) - end]) for words in (old, new))


def _same_words(old: list[str], new: list[str]) -> int:
    count = 0
    while count < min(len(old), len(new)) and old[count] == new[count]:
        count += 1
    return count


class Survey:
    """One run of the tests without a mutant: how long each takes, and which lines it runs. A test is its index."""

    def __init__(self, items: list[pytest.Item], tracer: coverage.Coverage, paths: list[Path]) -> None:
        self.items = items
        self.cpu_s: list[float] = []
        # A result from a cache would hide the lines that made it from the survey, and a mutant from the tests.
        caches = [found for found in gc.get_objects() if type(found) is functools._lru_cache_wrapper]
        for cache in caches:
            cache.cache_clear()
        for test, item in enumerate(items):
            tracer.switch_context(str(test))
            began = time.process_time()
            item.ihook.pytest_runtest_protocol(item=item, nextitem=None)
            self.cpu_s.append(time.process_time() - began)
            for cache in caches:
                cache.cache_clear()
        tracer.stop()
        data = tracer.get_data()
        self._contexts = {path: data.contexts_by_lineno(str(path.resolve())) for path in paths}
        self.functions = defaultdict(list)
        for found in gc.get_objects():
            if type(found) is FunctionType:
                self.functions[found.__code__.co_filename, found.__code__.co_firstlineno].append(found)

    def tests_of(self, mutant: Mutant) -> list[int]:
        return sorted(int(context) for context in self._contexts_of(mutant) if context)

    def runs_on_import(self, mutant: Mutant) -> bool:
        return mutant.function_line is None or "" in self._contexts_of(mutant)

    def _contexts_of(self, mutant: Mutant) -> set[str]:
        return {context for line in mutant.lines for context in self._contexts[mutant.path].get(line, ())}


class Ranking:
    """Puts first the tests that are quick, and that have killed this mutant before or others near it."""

    def __init__(self, survey: Survey) -> None:
        self.killers: set[int] = set()
        self._survey = survey
        self._remembered: dict[str, str] = json.loads(KILLERS.read_text(encoding="utf-8")) if KILLERS.exists() else {}
        self._kills: dict[object, Counter[int]] = defaultdict(Counter)
        self._cases = Counter(item.name.partition("[")[0] for item in survey.items)

    def ordered(self, mutant: Mutant, tests: list[int]) -> list[int]:
        last_killer = self._remembered.get(self._key(mutant))
        in_file, in_function, on_line = (self._kills[place] for place in self._places(mutant))

        def promise(test: int) -> tuple[bool, float]:
            name = self._survey.items[test].name
            chance = 1 / self._cases[name.partition("[")[0]]  # The cases of one test tend to pass together.
            chance += 3 * (test in in_file) + 20 * in_function[test] + 100 * on_line[test]
            return name == last_killer, chance / (self._survey.cpu_s[test] + 0.005)

        return sorted(tests, key=promise, reverse=True)

    def note(self, mutant: Mutant, killer: int) -> None:
        self.killers.add(killer)
        self._remembered[self._key(mutant)] = self._survey.items[killer].name
        for place in self._places(mutant):
            self._kills[place][killer] += 1

    def save(self) -> None:
        KILLERS.write_text(json.dumps(self._remembered, indent=0), encoding="utf-8")

    def _key(self, mutant: Mutant) -> str:
        return f"{mutant.path.name}: {mutant.change}"

    def _places(self, mutant: Mutant) -> list[object]:
        return [mutant.path, (mutant.path, mutant.function_line), (mutant.path, mutant.lines.start, "line")]


class Trial:
    """One mutant against some tests, in a fork. There it is also a plug-in of pytest, which exits at a failure."""

    def __init__(self, survey: Survey, mutant: Mutant, tests: list[int], imported: bool) -> None:
        self.mutant, self.imported = mutant, imported
        self.running = RawValue("i", tests[0])
        self._survey, self._tests = survey, tests
        self._directory = tempfile.mkdtemp(prefix="mutant-")

    def start(self) -> int:
        """Returns the fork's process id."""
        pid = os.fork()
        if pid == 0:
            try:
                self._run()
            finally:
                traceback.print_exc()
                os._exit(_BROKEN)
        return pid

    def survived(self, wait_status: int) -> bool:
        shutil.rmtree(self._directory)
        code = os.waitstatus_to_exitcode(wait_status)
        if code not in (_SURVIVED, _KILLED, -signal.SIGPROF, -signal.SIGALRM, -signal.SIGSEGV):
            raise RuntimeError(f"a trial ended with {code}: {self.mutant.path}: {self.mutant.change}")
        return code == _SURVIVED

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_makereport(self, call: pytest.CallInfo[None]) -> None:
        if call.excinfo and not call.excinfo.errisinstance(pytest.skip.Exception):
            os._exit(_KILLED)

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if report.failed:
            os._exit(_KILLED)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        self._meet(session.items)
        return True

    def _run(self) -> NoReturn:
        os.environ["PYTEST_DEBUG_TEMPROOT"] = self._directory
        resource.setrlimit(resource.RLIMIT_AS, (_MAX_MEMORY, _MAX_MEMORY))
        signal.alarm(_BLOCKED_S)
        sys.stdout = Path(os.devnull).open("w")  # noqa: SIM115
        code = compile(self.mutant.source, self.mutant.path.resolve(), "exec")
        if self.imported:
            self._import(code)
        else:
            self._patch(code)
        os._exit(_SURVIVED)

    def _patch(self, module: CodeType) -> None:
        for code in _functions(module):
            if code.co_firstlineno == self.mutant.function_line:
                for function in self._survey.functions[code.co_filename, code.co_firstlineno]:
                    if function.__code__.co_qualname == code.co_qualname:
                        function.__code__ = code
        manager = self._survey.items[0].config.pluginmanager
        manager.unregister(name="terminalreporter")
        manager.register(self)
        self._meet(self._survey.items)

    def _import(self, module: CodeType) -> None:
        for name in list(sys.modules):
            if name.partition(".")[0] in (_PACKAGE, "tests"):
                del sys.modules[name]
        get_code = SourceFileLoader.get_code

        def get_mutant(loader: SourceFileLoader, name: str) -> CodeType | None:
            return module if loader.path == module.co_filename else get_code(loader, name)

        SourceFileLoader.get_code = get_mutant  # type: ignore[method-assign, assignment]
        # To collect a file takes longer than to run most tests, so the likeliest killer's file is tried by itself.
        first, *others = dict.fromkeys(str(self._survey.items[test].path) for test in self._tests)
        for files in ([first], others) if others else ([first],):
            signal.setitimer(signal.ITIMER_PROF, _IMPORT_CPU_S)
            sys.stderr = sys.stdout
            outcome = pytest.main([*_PYTEST, *files], plugins=[self])
            sys.stderr = sys.__stderr__
            if outcome != pytest.ExitCode.OK:  # conftest.py cannot be imported.
                os._exit(_KILLED)

    def _meet(self, collected: list[pytest.Item]) -> None:
        by_id = {item.nodeid: item for item in collected}
        files = {item.path for item in collected}
        for test in self._tests:
            surveyed = self._survey.items[test]
            if surveyed.path not in files:
                continue
            self.running.value = test
            # A mutant can change the id of a case. Then all cases of that test stand in for it.
            name = surveyed.nodeid.partition("[")[0]
            same = by_id.get(surveyed.nodeid)
            for item in [same] if same else [item for item in collected if item.nodeid.startswith(name)]:
                signal.setitimer(signal.ITIMER_PROF, 1 + 3 * self._survey.cpu_s[test])
                item.ihook.pytest_runtest_protocol(item=item, nextitem=None)


def _functions(code: CodeType) -> Iterator[CodeType]:
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield constant
            yield from _functions(constant)


class Run:
    """A plug-in of pytest that tries the mutants in place of its one run of the tests."""

    def __init__(self, mutants: list[Mutant], jobs: int) -> None:
        self.survivors: list[Mutant] = []
        self._mutants, self._jobs = mutants, jobs
        self._paths = list({mutant.path for mutant in mutants})
        self._tracer = coverage.Coverage(data_file=None, config_file=False, include=[str(p) for p in self._paths])
        self._tracer.start()

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        survey = Survey(session.items, self._tracer, self._paths)
        if session.testsfailed:
            return True
        # Each fork makes its own directory for temporary files, and would otherwise share the survey's.
        vars(session.config)["_tmp_path_factory"]._basetemp = None
        gc.freeze()  # A collection in a fork would copy all of its memory.
        ranking = Ranking(survey)
        try:
            self._try_all(survey, ranking)
        finally:
            ranking.save()
        self._check_the_killers(survey, sorted(ranking.killers))
        return True

    def _try_all(self, survey: Survey, ranking: Ranking) -> None:
        waiting = deque((mutant, not survey.tests_of(mutant) or not mutant.function_line) for mutant in self._mutants)
        running: dict[int, Trial] = {}
        while waiting or running:
            if waiting and len(running) < self._jobs:
                mutant, imported = waiting.popleft()
                tests = list(range(len(survey.items))) if imported else survey.tests_of(mutant)
                trial = Trial(survey, mutant, ranking.ordered(mutant, tests), imported)
                running[trial.start()] = trial
                continue
            pid, status = os.wait()
            trial = running.pop(pid)
            if not trial.survived(status):
                ranking.note(trial.mutant, trial.running.value)
            elif not trial.imported and survey.runs_on_import(trial.mutant):
                waiting.appendleft((trial.mutant, True))
            else:
                self.survivors.append(trial.mutant)
                place = f"{trial.mutant.path}:{trial.mutant.lines[-1]}"
                print(f"\nalive: {place}: {trial.mutant.change}", end="", flush=True)

    def _check_the_killers(self, survey: Survey, killers: list[int]) -> None:
        """A test that fails in any fork would pass for the killer of every mutant."""
        path = self._paths[0]
        unchanged = Mutant(path, path.read_text(encoding="utf-8"), "no change", range(0), None)
        for imported in (False, True) if killers else ():
            trial = Trial(survey, unchanged, killers, imported)
            if not trial.survived(os.waitpid(trial.start(), 0)[1]):
                raise RuntimeError(f"{survey.items[trial.running.value].nodeid} fails in a fork without a mutant")


def _listed() -> set[tuple[Path, str]]:
    files: dict[str, Any] = yaml.safe_load(EQUIVALENTS.read_text(encoding="utf-8"))
    listed = set()
    for name, reasons in files.items():
        for changes in reasons.values():
            listed |= {(Path(_PACKAGE, name), change) for change in changes}
    return listed


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m scripts.mutants", description=__doc__.partition("\n")[0])
    parser.add_argument("files", nargs="*", type=Path, help="mutate only these files")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="how many mutants to try at once")
    parser.add_argument("--listed", action="store_true", help="also try the mutants that are listed as equivalent")
    return parser.parse_args()


def main() -> int:
    arguments = _arguments()
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    sys.dont_write_bytecode = False
    paths = arguments.files or value_path()
    mutants = [mutant for path in paths for mutant in mutants_of(path)]
    listed = {key for key in _listed() if key[0] in paths or not arguments.files}
    # A mutant that survives costs every test. An entry that fits several mutants may be meant for only one of them.
    matches = Counter((mutant.path, mutant.change) for mutant in mutants)
    excused = set() if arguments.listed else {key for key in listed if matches[key] == 1}
    run = Run([mutant for mutant in mutants if (mutant.path, mutant.change) not in excused], arguments.jobs)
    if pytest.main([*_PYTEST, "-q", *TESTS], plugins=[run]) != pytest.ExitCode.OK:
        return 1
    survivors = Counter([*excused, *((mutant.path, mutant.change) for mutant in run.survivors)])
    for heading, found in (("SURVIVED", survivors.keys() - listed), ("listed, but gone", listed - survivors.keys())):
        for path, change in sorted(found):
            print(f"{heading}: {path.relative_to(_PACKAGE)}: {change}")
    killed, equivalent = len(mutants) - survivors.total(), sum(survivors[key] for key in listed)
    core_minutes = sum(os.times()[:4]) / 60
    print(
        f"{len(mutants)} mutants: {killed} killed, {equivalent} listed as equivalent; {core_minutes:.1f} core-minutes"
    )
    return int(survivors.keys() != listed)


if __name__ == "__main__":
    sys.exit(main())

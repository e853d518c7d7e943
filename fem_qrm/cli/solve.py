"""fem-qrm solve"""

from argparse import Namespace
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ..api.result import Result, with_warnings
from ..api.solver import reconstruct
from ..base.errors import InputError, collected_warnings, warn
from ..io.files import FIGURE_ENDINGS, files_read, real_path, require_ending, require_writable
from ..io.results.xdmf import require_own_companion, written_files
from .problem_file import Loaded, ProblemFile, read_problem
from .sections.later import takes_option

FAILED = 3


def run(options: Namespace) -> int:
    problem, loaded, heard = load_safely(options.problem)
    if loaded.data is None:
        raise InputError(
            f"{problem.path} names no log, so there is nothing to solve. Under [data], give file, or sensors with "
            "value or flux. Until there is a log, 'fem-qrm check' describes the set-up."
        )
    result = reconstruct(loaded.mesh, loaded.operator, loaded.data, **loaded.settings)
    # What reading mended or skipped belongs in the saved summary too. It has been shown already.
    result = with_warnings(result, (*result.warnings, *heard))
    print(with_warnings(result, ()))
    refusals = _write_outputs(result, problem, loaded)
    has_failed = result.verdict == "failed"
    if problem.forward_check:
        check = result.check()
        print(check)
        check.plot(problem.forward_check)
        print(f"Wrote {problem.forward_check}")
        if not check.passed and not has_failed:
            warn("The recovered state does not reproduce the record. Do not trust the picture.")
            has_failed = True
    if refusals:
        raise InputError("\n".join(refusals))
    return FAILED if has_failed and options.strict else 0


def _write_outputs(result: Result, problem: ProblemFile, loaded: Loaded) -> list[str]:
    """Return why any could not be written. A forecast that is refused must not cost the user the rest."""
    later = loaded.later
    times = later.times_from(result.start)
    title = problem.sections["output"].get("title")
    options: dict[str, Any] = {"times": times, "probes": later.probes, "ambient": loaded.ambient, "title": title}
    jobs: list[tuple[Path, Callable[[Path], None]]] = []
    for file in problem.outputs:
        usable = {name: entry for name, entry in options.items() if takes_option(file, name)}
        jobs.append((file, partial(result.save, **usable)))
    jobs += [(file, partial(result.histories.save, ambient=loaded.ambient)) for file in problem.history_outputs]
    if problem.probe_table:
        jobs.append((problem.probe_table, partial(result.save, times=times, probes=later.probes)))
    refused: dict[str, list[str]] = {}
    for file, save in jobs:
        try:
            save(file)
            print(f"Wrote {file}")
        except InputError as refusal:
            refused.setdefault(str(refusal), []).append(str(file))
    return [f"{' and '.join(files)} could not be written. {reason}" for reason, files in refused.items()]


def load_safely(path: str, further: Sequence[Path] = ()) -> tuple[ProblemFile, Loaded, list[str]]:
    """Read a problem, and find out whether every output can be written without harm to a file that was read."""
    with collected_warnings() as heard, files_read() as inputs:
        problem = read_problem(path)
        loaded = problem.load()
    files = [file for output in problem.outputs for file in written_files(output)] + problem.history_outputs
    files += [problem.probe_table] if problem.probe_table else []
    if problem.forward_check:
        require_ending(problem.forward_check, FIGURE_ENDINGS)
        files.append(problem.forward_check)
    resolved = [real_path(file) for file in files]
    for file in [*files, *further]:
        if resolved.count(real_path(file)) > 1:
            raise InputError(f"{problem.path} names the output {file} twice. Rename one.")
        require_writable(file, inputs)
    for output in problem.outputs:
        require_own_companion(output)
    return problem, loaded, heard

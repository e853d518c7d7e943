"""fem-qrm solve"""

from argparse import Namespace

from ..api.result import with_warnings
from ..api.solver import reconstruct
from ..base.errors import InputError, collected_warnings, warn
from ..io.files import FIGURE_ENDINGS, require_ending, require_writable
from ..io.results.export import written_files
from .problem_file import ProblemFile, read_problem


def run(options: Namespace) -> None:
    problem = read_problem(options.problem)
    require_destinations(problem)
    with collected_warnings() as heard:
        mesh, data = problem.load()
    result = reconstruct(mesh, problem.operator, data, **problem.settings)
    # What reading converted or skipped belongs in the saved summary too.
    result = with_warnings(result, (*heard, *result.warnings))
    print(with_warnings(result, ()))
    for file in problem.outputs:
        result.save(file)
        print(f"Wrote {file}")
    if problem.forward_check:
        check = result.check()
        print(check)
        check.plot(problem.forward_check)
        print(f"Wrote {problem.forward_check}")
        if not check.passed:
            warn("The recovered state does not reproduce the record. Do not trust the picture.")


def require_destinations(problem: ProblemFile) -> None:
    """Find out before the solve whether every output can be written."""
    files = [file for output in problem.outputs for file in written_files(output)]
    if problem.forward_check:
        require_ending(problem.forward_check, FIGURE_ENDINGS)
        files.append(problem.forward_check)
    resolved = [file.resolve() for file in files]
    for file in files:
        if resolved.count(file.resolve()) > 1:
            raise InputError(f"{problem.path} names the output {file} twice. Rename one.")
        require_writable(file, problem.inputs)

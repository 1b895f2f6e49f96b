"""The `dualvol` command. Slow libraries are imported only once the input has been accepted."""

import argparse
import contextlib
import gc
import json
import signal
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from dualvol import __version__
from dualvol.clusters.options import add_options, cluster_from, setting_from
from dualvol.clusters.template import allowing_template
from dualvol.errors import InputError, RunError
from dualvol.examples import data_files, examples
from dualvol.output import ReaderLeftError, emit

_SIDES = ("ask", "bid", "both")


def command_line() -> int:
    """As a process of its own. Collecting the libraries' objects again and again, and once more at
    exit, would take a fifth of a small run."""
    gc.set_threshold(200_000)
    try:
        with allowing_template():
            return main()
    finally:
        gc.freeze()


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    try:
        with _signals_as_interrupts():
            return arguments.command(arguments) or 0
    except (InputError, RunError) as error:
        print(f"dualvol: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except ReaderLeftError:
        return 1
    except KeyboardInterrupt:
        kept = arguments.command in (_price, _submit, _scenarios) and arguments.store
        hint = "; run the same command to continue" if kept else ""
        with contextlib.suppress(OSError):  # the terminal may have closed
            print(f"\ndualvol: interrupted{hint}", file=sys.stderr)
        return 1


@contextlib.contextmanager
def _signals_as_interrupts() -> Iterator[None]:
    """So that a run stops its workers as it does for Ctrl-C. Under nohup, SIGHUP stays ignored."""
    caught = [signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:
        caught.append(signal.SIGHUP)
    with contextlib.ExitStack() as scope:
        for number in caught:
            scope.callback(signal.signal, number, signal.signal(number, signal.default_int_handler))
        yield


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="dualvol", description="Price bounds for derivatives under uncertain volatility."
    )
    parser.add_argument("--version", action="version", version=f"dualvol {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, function: Any, purpose: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        added.set_defaults(command=function)
        return added

    price = command("price", _price, "bound the price of a problem file, or of several")
    _add_request(price)
    price.add_argument("--store", metavar="PATH_OR_URL", help="keep the run here, or continue it")
    add_options(price)
    price.add_argument("--performance-report", metavar="FILE.html", help="save dask's report")

    submit = command("submit", _submit, "price as a Kubernetes job, which needs no terminal")
    _add_request(submit)
    submit.add_argument("--store", required=True, metavar="PATH_OR_URL", help="as the pods see it")
    submit.add_argument("--cluster", required=True, metavar="CLUSTER.toml")
    submit.add_argument("--wait", type=float, metavar="SECONDS", help="in place of cluster.wait")
    submit.add_argument("--on-volume", action="store_true", help="read the problems in the pod")

    runner = commands.add_parser("runner")  # what a submitted job's pod runs, and so not listed
    runner.set_defaults(command=_runner)
    runner.add_argument("folder", type=Path)
    add_options(runner)

    check = command("check", _check, "print a problem as it was understood, and what it will cost")
    check.add_argument("problems", nargs="+", metavar="PROBLEM.toml")
    check.add_argument("--json", action="store_true", help="print it as JSON")
    check.add_argument("--no-estimate", action="store_true", help="of time, memory and store size")
    _add_changes(check)

    example = command("example", _example, "list the bundled problems, or print one or its data")
    example.add_argument("name", nargs="?", metavar="NAME")

    show = command("show", _show, "print the result, or the progress, of a stored run")
    show.add_argument("store", metavar="STORE")
    show.add_argument("--json", action="store_true", help="print it as JSON")

    report = command("report", _report, "write one self-contained HTML page about a stored run")
    report.add_argument("store", metavar="STORE")
    report.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="default: standard output"
    )

    scenarios = command("scenarios", _scenarios, "store more paths under the worst-case policy")
    scenarios.add_argument("store", metavar="STORE")
    scenarios.add_argument("--paths", type=int, required=True, metavar="N", help="in all")
    add_options(scenarios)

    reproduce = command("reproduce", _reproduce, "print the paper's tables beside ours")
    reproduce.add_argument("--seed", type=int, default=0, metavar="N")
    add_options(reproduce)

    compile_ = command("compile", _compile, "compile every kernel now, so that no run has to")
    compile_.add_argument("--workers", type=int, metavar="N", help="processes; default: one a core")

    certificates = command("certificates", _certificates, "make certificates for mutual TLS")
    certificates.add_argument("folder", type=Path, metavar="FOLDER")
    return parser


def _add_request(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problems", nargs="+", metavar="PROBLEM.toml")
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print the result as JSON")
    form.add_argument("--csv", action="store_true", help="print a batch's table as CSV")
    parser.add_argument("--batch", action="store_true", help="treat even one file as a batch")
    parser.add_argument("--seed", type=int, metavar="N", help="in place of solver.seed")
    _add_changes(parser)


def _add_changes(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--side", type=str.lower, choices=_SIDES, help="in place of contract.side")
    parser.add_argument("--method", metavar="tight|paper|pde", help="in place of solver.method")
    parser.add_argument("--tolerance", metavar="WIDTH", help="the width wanted, as 0.01 or 0.1%%")


def _price(arguments: argparse.Namespace) -> int:
    from dualvol.request import Request

    request = Request.from_arguments(arguments).read()
    is_local = arguments.scheduler is None and arguments.cluster is None
    with request.head_start(arguments.workers) if is_local else contextlib.nullcontext():
        output, status = request.answer(setting_from(arguments, arguments.performance_report))
    emit(output, end="")
    return status


def _submit(arguments: argparse.Namespace) -> int:
    from dualvol.clusters.kubernetes.job import submit
    from dualvol.passes.progress import Progress
    from dualvol.request import Request

    request = Request.from_arguments(arguments)
    if not arguments.on_volume:
        request = request.read()
    output, status = submit(
        cluster_from(arguments),
        parcel=request.packed(),
        store=arguments.store,
        identity=request.identity(),
        say=Progress(True).say,
    )
    emit(output, end="")
    return status


def _runner(arguments: argparse.Namespace) -> int:
    from dualvol.clusters.kubernetes.messages import INTERRUPTED, answer_line, parcel_in

    try:
        from dualvol.request import Request

        request = Request.unpacked(parcel_in(arguments.folder))
        output, status = request.answer(setting_from(arguments))
    except KeyboardInterrupt:
        print("the runner was stopped", file=sys.stderr)
        return INTERRUPTED
    emit(answer_line(output))
    return status


def _check(arguments: argparse.Namespace) -> None:
    from dualvol.understood.command import run_check

    run_check(arguments)


def _reproduce(arguments: argparse.Namespace) -> None:
    from dualvol.problem.solver import read_solver

    read_solver({"seed": arguments.seed})
    setting = setting_from(arguments)

    from dualvol.reproduce import reproduce

    assert setting.connect is not None
    with setting.connect() as client:
        for line in reproduce(client, seed=arguments.seed):
            emit(line)


def _example(arguments: argparse.Namespace) -> None:
    from dualvol.problem.fields import suggestion

    texts = examples()
    if arguments.name is None:
        width = max(map(len, texts))
        for name, text in texts.items():
            emit(f"{name:<{width}}  {text.splitlines()[0].removeprefix('# ')}")
    elif arguments.name in texts | data_files():
        emit((texts | data_files())[arguments.name], end="")
    else:
        raise InputError(f"no example {arguments.name!r}; {suggestion(arguments.name, texts)}")


def _show(arguments: argparse.Namespace) -> None:
    from dualvol.request import printed
    from dualvol.results.status import describe_status, status
    from dualvol.results.stored import StoredRun
    from dualvol.store.lock import seems_live

    run = StoredRun(arguments.store)
    if run.finished and not seems_live(run.location):
        with run.trusting("result"):
            emit(printed(run.loaded_result(), arguments.json), end="")
        return
    with run.trusting("zarr.json"):
        found = status(run.location)
    emit(json.dumps(found) if arguments.json else describe_status(found))


def _report(arguments: argparse.Namespace) -> None:
    from dualvol.analysis.analysis import Analysis
    from dualvol.analysis.report import report

    run = Analysis(arguments.store)
    with run.trusting("result or problem"):
        page = report(run).encode("ascii", "xmlcharrefreplace")
    if arguments.output is None:
        emit(page.decode())
        return
    try:
        arguments.output.write_bytes(page)
    except OSError as error:
        raise InputError(f"--output: {arguments.output}: {error.strerror}") from None


def _scenarios(arguments: argparse.Namespace) -> None:
    from dualvol.scenarios.command import run_command

    run_command(arguments)


def _compile(arguments: argparse.Namespace) -> None:
    from dualvol.compiling.command import compile_everything

    emit(compile_everything(arguments.workers))


def _certificates(arguments: argparse.Namespace) -> None:
    from dualvol.clusters.tls import write_certificates

    write_certificates(arguments.folder)

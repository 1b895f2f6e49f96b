"""The `dualvol` command. Slow libraries are imported only once the input has been accepted."""

import argparse
import gc
import json
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dualvol import __version__
from dualvol.clusters.options import add_options, setting_from
from dualvol.errors import InputError, RunError
from dualvol.examples import data_files, examples

if TYPE_CHECKING:
    import xarray as xr

_SIDES = ("ask", "bid", "both")


def command_line() -> int:
    """As a process of its own. Collecting the libraries' objects again and again, and once more at
    exit, would take a fifth of a small run."""
    gc.set_threshold(200_000)
    try:
        return main()
    finally:
        gc.freeze()


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)  # unwind as for Ctrl-C
    try:
        return arguments.command(arguments) or 0
    except (InputError, RunError) as error:
        print(f"dualvol: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        kept = arguments.command is _price and arguments.store
        hint = "; run the same command to continue" if kept else ""
        print(f"\ndualvol: interrupted{hint}", file=sys.stderr)
        return 1
    finally:
        signal.signal(signal.SIGTERM, previous)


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
    price.add_argument("problems", nargs="+", metavar="PROBLEM.toml")
    form = price.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print the result as JSON")
    form.add_argument("--csv", action="store_true", help="print a batch's table as CSV")
    price.add_argument("--batch", action="store_true", help="treat even one file as a batch")
    price.add_argument("--store", metavar="PATH_OR_URL", help="keep the run here, or continue it")
    price.add_argument("--side", choices=_SIDES, help="in place of contract.side")
    price.add_argument("--seed", type=int, metavar="N", help="in place of solver.seed")
    price.add_argument("--method", metavar="tight|paper|pde", help="in place of solver.method")
    price.add_argument("--tolerance", metavar="WIDTH", help="the width wanted, as 0.01 or 0.1%%")
    add_options(price)
    price.add_argument("--performance-report", metavar="FILE.html", help="save dask's report")

    check = command("check", _check, "print a problem as it was understood, without pricing it")
    check.add_argument("problem", metavar="PROBLEM.toml")
    check.add_argument("--json", action="store_true", help="print it as JSON")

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

    reproduce = command("reproduce", _reproduce, "print the paper's tables beside ours")
    reproduce.add_argument("--seed", type=int, default=0, metavar="N")
    add_options(reproduce)

    certificates = command("certificates", _certificates, "make certificates for mutual TLS")
    certificates.add_argument("folder", type=Path, metavar="FOLDER")
    return parser


def _price(arguments: argparse.Namespace) -> int | None:
    from dualvol.inputs.problem import Problem
    from dualvol.problem.spec import spec_of

    given = {key: getattr(arguments, key) for key in ("seed", "method", "tolerance")}
    settings = {key: value for key, value in given.items() if value is not None}
    if len(arguments.problems) > 1 or arguments.batch or arguments.csv:
        return _price_batch(arguments, settings)
    problem = Problem.load(arguments.problems[0], side=arguments.side).with_solver(**settings)
    setting = setting_from(arguments, arguments.performance_report)

    from dualvol.pricing.driver import run_problem

    _print(run_problem(spec_of(problem), setting, arguments.store), arguments.json)
    return None


def _price_batch(arguments: argparse.Namespace, settings: dict[str, Any]) -> int:
    from dualvol.batch.entries import BAD_INPUT, FAILED, entries_of
    from dualvol.problem.solver import read_solver

    read_solver(settings)
    entries = entries_of(arguments.problems, arguments.side, **settings)
    setting = setting_from(arguments, arguments.performance_report)

    from dualvol.batch.run import run_batch
    from dualvol.batch.table import batch_csv, batch_json, batch_text

    entries = run_batch(entries, setting, arguments.store)
    if arguments.csv:
        print(batch_csv(entries), end="")
    else:
        print(
            json.dumps(batch_json(entries), allow_nan=False)
            if arguments.json
            else batch_text(entries)
        )
    statuses = {each.status for each in entries}
    return 1 if FAILED in statuses else 2 if BAD_INPUT in statuses else 0


def _check(arguments: argparse.Namespace) -> None:
    from dualvol.inputs.given import spec_from
    from dualvol.problem.spec import PricingSpec
    from dualvol.understood.facts import facts_of
    from dualvol.understood.text import describe_facts

    spec = spec_from(arguments.problem)
    assert isinstance(spec, PricingSpec)
    facts = facts_of(spec)
    print(json.dumps(facts, allow_nan=False) if arguments.json else describe_facts(facts))


def _reproduce(arguments: argparse.Namespace) -> None:
    from dualvol.problem.solver import read_solver

    read_solver({"seed": arguments.seed})
    setting = setting_from(arguments)

    from dualvol.reproduce import reproduce

    assert setting.connect is not None
    with setting.connect() as client:
        for line in reproduce(client, seed=arguments.seed):
            print(line, flush=True)


def _example(arguments: argparse.Namespace) -> None:
    from dualvol.problem.fields import suggestion

    texts = examples()
    if arguments.name is None:
        width = max(map(len, texts))
        for name, text in texts.items():
            print(f"{name:<{width}}  {text.splitlines()[0].removeprefix('# ')}")
    elif arguments.name in texts | data_files():
        print((texts | data_files())[arguments.name], end="")
    else:
        raise InputError(f"no example {arguments.name!r}; {suggestion(arguments.name, texts)}")


def _show(arguments: argparse.Namespace) -> None:
    from dualvol.results.status import describe_status, status
    from dualvol.results.stored import StoredRun
    from dualvol.store.lock import seems_live

    run = StoredRun(arguments.store)
    if run.finished and not seems_live(run.location):
        with run.trusting("result"):
            _print(run.loaded_result(), arguments.json)
        return
    with run.trusting("zarr.json"):
        found = status(run.location)
    print(json.dumps(found) if arguments.json else describe_status(found))


def _report(arguments: argparse.Namespace) -> None:
    from dualvol.analysis.analysis import Analysis
    from dualvol.analysis.report import report

    run = Analysis(arguments.store)
    with run.trusting("result or problem"):
        page = report(run).encode("ascii", "xmlcharrefreplace")
    if arguments.output is None:
        print(page.decode())
        return
    try:
        arguments.output.write_bytes(page)
    except OSError as error:
        raise InputError(f"--output: {arguments.output}: {error.strerror}") from None


def _certificates(arguments: argparse.Namespace) -> None:
    from dualvol.clusters.tls import write_certificates

    write_certificates(arguments.folder)


def _print(result: "xr.Dataset", as_json: bool) -> None:
    from dualvol.results.summary import summarise
    from dualvol.results.text import describe

    summary = summarise(result)
    print(json.dumps(summary, allow_nan=False) if as_json else describe(summary))

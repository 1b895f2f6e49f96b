"""The `dualvol` command. Slow libraries are imported only once the input has been accepted."""

import argparse
import json
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from dualvol import __version__
from dualvol.errors import InputError, RunError
from dualvol.examples import examples

if TYPE_CHECKING:
    import xarray as xr

    from dualvol.driver import Connect


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    try:
        arguments.command(arguments)
    except (InputError, RunError) as error:
        print(f"dualvol: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("\ndualvol: interrupted", file=sys.stderr)
        return 1
    return 0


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

    price = command("price", _price, "bound the price of a problem file")
    price.add_argument("problem", metavar="PROBLEM.toml")
    price.add_argument("--json", action="store_true", help="print the result as JSON")
    price.add_argument("--store", metavar="PATH_OR_URL", help="keep the run here, or continue it")
    price.add_argument("--seed", type=int, metavar="N", help="in place of solver.seed")
    price.add_argument("--method", metavar="tight|paper|pde", help="in place of solver.method")
    _add_cluster_options(price)

    example = command("example", _example, "list the bundled problems, or print one")
    example.add_argument("name", nargs="?", metavar="NAME")

    show = command("show", _show, "print the result, or the progress, of a stored run")
    show.add_argument("store", metavar="STORE")
    show.add_argument("--json", action="store_true", help="print it as JSON")

    reproduce = command("reproduce", _reproduce, "print the paper's tables beside ours")
    reproduce.add_argument("--seed", type=int, default=0, metavar="N")
    _add_cluster_options(reproduce)
    return parser


def _add_cluster_options(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=int, metavar="N", help="local processes; default: one a core"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="use a running dask cluster")


def _connector(arguments: argparse.Namespace) -> "Connect":
    if arguments.workers is not None and not 1 <= arguments.workers <= 1024:
        raise InputError(f"--workers: must be between 1 and 1,024, not {arguments.workers}")

    from dualvol.clusters.choose import connect
    from dualvol.clusters.local import local_client

    if arguments.scheduler is not None:
        return lambda: connect(arguments.scheduler)
    return lambda: local_client(arguments.workers, processes=True, dashboard=True)


def _price(arguments: argparse.Namespace) -> None:
    from dualvol.problem.problem import Problem

    given = {key: getattr(arguments, key) for key in ("seed", "method")}
    settings = {key: value for key, value in given.items() if value is not None}
    problem = Problem.load(arguments.problem).with_solver(**settings)
    connect = _connector(arguments)

    from dualvol.driver import run_problem
    from dualvol.passes.progress import Progress

    _print(run_problem(problem, connect, arguments.store, Progress(True)), arguments.json)


def _reproduce(arguments: argparse.Namespace) -> None:
    from dualvol.problem.solver import read_solver

    read_solver({"seed": arguments.seed})
    connect = _connector(arguments)

    from dualvol.reproduce import reproduce

    with connect() as client:
        for line in reproduce(client, seed=arguments.seed):
            print(line, flush=True)


def _example(arguments: argparse.Namespace) -> None:
    from dualvol.problem.fields import suggestion

    texts = examples()
    if arguments.name is None:
        width = max(map(len, texts))
        for name, text in texts.items():
            print(f"{name:<{width}}  {text.splitlines()[0].removeprefix('# ')}")
    elif arguments.name in texts:
        print(texts[arguments.name], end="")
    else:
        raise InputError(f"no example {arguments.name!r}; {suggestion(arguments.name, texts)}")


def _show(arguments: argparse.Namespace) -> None:
    from dualvol.results.run import open_run

    _print(open_run(arguments.store).result.compute(), arguments.json)


def _print(result: "xr.Dataset", as_json: bool) -> None:
    from dualvol.results.summary import describe, summarise

    summary = summarise(result)
    print(json.dumps(summary, allow_nan=False) if as_json else describe(summary))

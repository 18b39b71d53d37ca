"""The command `vtv`."""

import argparse
import json
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

from tqdm import tqdm

from . import restore, watch
from .api.settings import ARRAYS, CHOICES, NAMES, Settings
from .backends.devices import DeviceError

_INTERRUPTED = 130
#: What `vtv compare` can vary.
_VARIED = ("regularizer", "norm", "q", "alpha", "lam", "solver")
_SEQUENCES = ("alpha", "xi", "channel_weights", "spacing", "batch_axes")


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    try:
        return int(arguments.command(arguments))
    except (watch.Cancelled, KeyboardInterrupt):
        print("vtv: stopped. What was finished has been kept.", file=sys.stderr)
        return _INTERRUPTED
    except (ValueError, TypeError, OSError, MemoryError, ArithmeticError, DeviceError) as error:
        print(f"vtv: {error}", file=sys.stderr)
        return 2


def _parser() -> argparse.ArgumentParser:
    from .io.files import FORMATS
    from .tuning.comparison import MATCHES

    parser = argparse.ArgumentParser(
        "vtv", description="Restore images with vectorial total variation."
    )
    parser.add_argument("--version", action="version", version=metadata.version("napari-vtv"))
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(function: Any) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            function.__name__[1:],
            help=function.__doc__,
            description=function.__doc__,
            allow_abbrev=False,
        )
        sub.set_defaults(command=function)
        return sub

    sub = command(_gui)
    sub.add_argument("files", nargs="*", type=Path, metavar="FILE")
    sub.add_argument(
        "--screenshot", type=Path, metavar="PNG", help="press Run, save a picture, and quit"
    )

    sub = command(_restore)
    sub.add_argument("inputs", nargs="+", metavar="INPUT", help="files, folders or patterns")
    sub.add_argument(
        "-o", "--output", type=Path, required=True, help="a folder, or a file for one input"
    )
    sub.add_argument("--format", choices=FORMATS, default="", help="by default, that of the input")
    sub.add_argument("--float32", action="store_true", help="do not round to the input's type")
    sub.add_argument(
        "--overwrite", action="store_true", help="replace results; by default they are skipped"
    )
    where = sub.add_mutually_exclusive_group()
    where.add_argument(
        "--scheduler", metavar="ADDRESS", help="a dask scheduler whose workers see the same files"
    )
    where.add_argument(
        "--workers", type=int, metavar="N", help="start N worker processes on this machine"
    )
    _add_settings(sub, ())

    sub = command(_compare)
    sub.add_argument("input", type=Path, metavar="INPUT")
    sub.add_argument("--reference", type=Path, metavar="FILE", help="the clean image")
    sub.add_argument(
        "--match", choices=("auto", *MATCHES), default="auto", help="how each gets its lam"
    )
    sub.add_argument("-o", "--output", type=Path, metavar="CSV", help="write the table here too")
    sub.add_argument("--overwrite", action="store_true", help="replace the CSV file")
    _add_settings(sub, _VARIED)

    command(_info)
    return parser


def _add_settings(parser: argparse.ArgumentParser, varied: tuple[str, ...]) -> None:
    parser.add_argument(
        "--recipe", type=Path, metavar="FILE", help="saved settings; options override them"
    )
    parser.add_argument(
        "--axes", default="", metavar="TZCYX", help="the axes, where a file has them wrong"
    )
    group = parser.add_argument_group("arguments of napari_vtv.restore")
    for name in NAMES:
        many = name in varied or name in _SEQUENCES
        group.add_argument(
            f"--{name.replace('_', '-')}",
            default=argparse.SUPPRESS,
            nargs="+" if many else None,
            type=Path if name in ARRAYS else _value,
            metavar="FILE" if name in ARRAYS else "NAME" if name in CHOICES else "VALUE",
            help=_help(name) + " Give several to compare them." * (name in varied),
        )


def _help(name: str) -> str:
    """Return the choices, or what the docstring of `restore` says."""
    if name in CHOICES:
        return ", ".join(CHOICES[name]) + "."
    lines = [line.strip() for line in (restore.__doc__ or "").splitlines()] + [""]
    start = next((k for k, line in enumerate(lines) if line.startswith(f"{name} : ")), -2) + 1
    end = next(k for k in range(start, len(lines)) if " : " in lines[k] or not lines[k])
    return " ".join(lines[start:end]).replace("`", "").replace("%", "%%")


def _value(text: str) -> Any:
    """Read a name, a number, "none", or a list with commas or in JSON."""
    if text.lower() == "none":
        return None
    try:
        return json.loads(f"[{text}]" if "," in text and text[0] != "[" else text)
    except ValueError:
        try:
            return float(text)
        except ValueError:
            return text


def _settings(
    arguments: argparse.Namespace, skip: Sequence[str] = ()
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the recipe, and the options that override it."""
    from .io import files, recipes, restoring

    given = {
        name: getattr(arguments, name) for name in NAMES if name in arguments and name not in skip
    }
    for name in set(given) & set(_SEQUENCES):
        if len(given[name]) == 1 and (name == "alpha" or isinstance(given[name][0], list | None)):
            (given[name],) = given[name]
    if "psf" in given:
        given["psf"] = restoring.as_psf(files.read_named(given["psf"]))
    if "mask" in given:
        given["mask"] = restoring.as_mask(files.read_named(given["mask"]))
    return recipes.load(arguments.recipe) if arguments.recipe else {}, given


@contextmanager
def _stoppable() -> Iterator[None]:
    """The first Ctrl-C asks the work to stop, which lets it clean up. The second breaks in."""
    stop = threading.Event()

    def ask(number: int, frame: Any) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    signals = (
        (signal.SIGINT, signal.SIGTERM)
        if threading.current_thread() is threading.main_thread()
        else ()
    )
    before = {number: signal.signal(number, ask) for number in signals}
    try:
        with watch.watching(
            stop=stop, on_warning=lambda text: print(f"vtv: {text}", file=sys.stderr)
        ):
            yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _gui(arguments: argparse.Namespace) -> int:
    """Open napari with the Restore widget, on some files or on a sample."""
    from .widgets.app import launch

    launch(arguments.files, arguments.screenshot)
    return 0


def _restore(arguments: argparse.Namespace) -> int:
    """Restore files. With no model option, a model is chosen for each one."""
    from .io import batch, cluster

    recipe, given = _settings(arguments)
    Settings.of(recipe | given)
    if arguments.workers is not None and arguments.workers < 1:
        raise ValueError("--workers must be at least 1.")
    options = batch.Options(
        recipe, given, arguments.axes, arguments.format, arguments.float32, arguments.overwrite
    )
    also_read = [getattr(arguments, name) for name in ARRAYS if name in arguments]
    tasks = batch.plan(arguments.inputs, arguments.output, options, also_read)
    outcomes = []
    bar = tqdm(
        total=100,
        bar_format="{l_bar}{bar}| {remaining} left",
        disable=None,
        leave=False,
        smoothing=0,
    )
    with bar, cluster.connected(arguments.scheduler, arguments.workers), _stoppable():
        for outcome in batch.run(
            tasks, options, lambda share: bar.update(max(100 * share - bar.n, 0))
        ):
            outcomes.append(outcome)
            bar.write(str(outcome), sys.stderr if outcome.status == "failed" else sys.stdout)
    print(batch.summary(outcomes))
    return any(outcome.status == "failed" for outcome in outcomes)


def _compare(arguments: argparse.Namespace) -> int:
    """Compare settings on one image. By default, three norms."""
    from .io import files, restoring, tables
    from .tuning.comparison import COLUMNS, Comparison, combinations

    if arguments.output and (arguments.output.suffix.lower() != ".csv"):
        raise ValueError("The output of compare is a table, so its name must end in .csv.")
    if arguments.output and arguments.output.exists() and not arguments.overwrite:
        raise ValueError(f"{arguments.output} exists. Add --overwrite to replace it.")
    recipe, given = _settings(arguments, skip=_VARIED)
    lists = {name: getattr(arguments, name) for name in _VARIED if name in arguments}
    given |= {name: values[0] for name, values in lists.items() if len(values) == 1}
    varied = {name: values for name, values in lists.items() if len(values) > 1}
    varied = varied or (
        {} if "norm" in given else {"norm": ["nuclear", "frobenius", "channelwise"]}
    )

    def read(path: Path) -> Any:
        picture = files.read_named(path)
        return picture.with_axes(arguments.axes) if arguments.axes else picture

    picture = read(arguments.input)
    reference = restoring.colours(read(arguments.reference)) if arguments.reference else None
    shared = restoring.arguments_for(picture, recipe, given)
    with _stoppable():
        comparison = Comparison(restoring.colours(picture), shared, reference, arguments.match)
        variants = comparison.runnable(combinations(varied))
        print(f"{COLUMNS[0]:32}" + "".join(f"{name:>15}" for name in COLUMNS[1:]))
        rows = []
        try:
            for row in comparison.rows(variants):
                rows.append(row | {"result": None})
                print(
                    f"{row['name']:32}" + "".join(f"{row[name]:15.5g}" for name in COLUMNS[1:]),
                    flush=True,
                )
        finally:
            if arguments.output and rows:
                tables.write_csv(arguments.output, arguments.input.name, rows)
    return 0


def _info(arguments: argparse.Namespace) -> int:
    """Report versions and devices, and check the GPU against the CPU."""
    from .report import lines

    for line in lines():
        print(line, flush=True)
    return 0

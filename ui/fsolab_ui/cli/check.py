"""`fsolab check`."""

import typer

from fsolab_ui.cli import common
from fsolab_ui.wording import check_lines


def check(
    bench: common.BenchOption = "demo", json: common.Json = False, mock: common.Mock = False
) -> None:
    """Check the bench file, each instrument and each channel. Nothing moves."""
    from fsolab_instruments.check import check_bench

    report = check_bench(common.bench_to_run(bench, mock))
    if json:
        common.print_json(report.as_dict())
    else:
        common.say("\n".join([f"{report.bench} ({report.kind})\n", *check_lines(report)]))
    if not report.ok:
        raise typer.Exit(1)

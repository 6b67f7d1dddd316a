"""`fsolab import`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fsolab_ui import wording
from fsolab_ui.cli import common


def _option(name: str, metavar: str) -> Any:
    helps = wording.IMPORT_OPTIONS | wording.IMPORT_COMMANDS
    return typer.Option(metavar=metavar, help=helps[name])


def import_data(
    data: Annotated[
        list[Path],
        typer.Argument(
            metavar="DATA...",
            help="A CSV, TSV, LVM, TDMS, MAT, HDF5, NPY or NPZ file, or one for each channel.",
        ),
    ],
    bench: common.BenchOption = "demo",
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="F.h5", help="The recording; by default DATA.h5."),
    ] = None,
    calibration: common.CalibrationOption = None,
    estimator: common.EstimatorOption = None,
    columns: Annotated[str | None, _option("columns", "LIST")] = None,
    time: Annotated[str | None, _option("time", "COLUMN")] = None,
    unit: Annotated[str | None, _option("unit", "U")] = None,
    time_unit: Annotated[str | None, _option("time_unit", "U")] = None,
    rate: Annotated[str | None, _option("rate", "R")] = None,
    decimal: Annotated[str | None, _option("decimal", "point|comma")] = None,
    select: Annotated[str | None, _option("select", "NAME")] = None,
    samples: Annotated[str | None, _option("samples", "rows|columns")] = None,
    json: common.Json = False,
    mirror: Annotated[str | None, _option("mirror", "X,Y")] = None,
    stage: Annotated[str | None, _option("stage", "X,Y")] = None,
    angle_unit: Annotated[str | None, _option("angle_unit", "U")] = None,
) -> None:
    """Turn CSV, TDMS, MAT, HDF5 or NPY data into a recording."""
    from fsolab.base.units import parse_quantity
    from fsolab.bench import load_bench
    from fsolab.importing import conversion

    loaded = load_bench(bench)
    with common.progress_bar(f"Importing {data[0].name}") as progress:
        made = conversion.import_data(
            data,
            loaded,
            output or conversion.default_output(data),
            calibration=calibration,
            estimator=estimator,
            columns=columns,
            time=time,
            unit=unit,
            time_unit=time_unit,
            rate=None if rate is None else parse_quantity(rate, "Hz"),
            decimal=decimal,
            select=select,
            samples=samples,
            progress=progress,
            mirror=mirror,
            stage=stage,
            angle_unit=angle_unit,
        )
    if json:
        fields = dict(vars(made))
        common.print_json({"file": fields.pop("path"), **fields})
        return
    common.say(wording.imported(made, loaded))
    for notice in made.notices:
        common.tell(notice)

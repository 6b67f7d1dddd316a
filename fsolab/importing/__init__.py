"""Reading other programs' files: data to estimate from, and waveforms for plans."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fsolab.importing.conversion import Imported as Imported
    from fsolab.importing.conversion import import_data as import_data


def __getattr__(name: str) -> Any:
    # On first use, so that reading a plan's waveform does not load the recorder.
    if name in ("Imported", "import_data"):
        from fsolab.importing import conversion

        return getattr(conversion, name)
    raise AttributeError(f"module 'fsolab.importing' has no attribute {name!r}")

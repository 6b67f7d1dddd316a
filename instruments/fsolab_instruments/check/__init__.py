"""Reaching every instrument of a bench, and judging its signals, without moving anything."""

from fsolab_instruments.check.report import Finding, Part, Report
from fsolab_instruments.check.survey import check_bench

__all__ = ["Finding", "Part", "Report", "check_bench"]

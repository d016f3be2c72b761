"""What every package needs: findings and errors, monitors, checkpoints, settings and storage."""

from mpiseis.common.arrays import Array, Block, Columns, brief
from mpiseis.common.checkpoint import Context
from mpiseis.common.cost import Plan
from mpiseis.common.findings import Finding, InputError, WithFindings, caution, doubt, note
from mpiseis.common.monitor import SILENT, Monitor, report_all
from mpiseis.common.store import Store

__all__ = [
    "SILENT", "Array", "Block", "Columns", "Context", "Finding", "InputError", "Monitor", "Plan",
    "Store", "WithFindings", "brief", "caution", "doubt", "note", "report_all",
]  # fmt: skip

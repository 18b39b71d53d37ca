"""The sortable table of a comparison."""

import math
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QTableWidget, QTableWidgetItem

from ...pipeline.comparison import COLUMNS, Row
from ..parts.plot import energy_of

#: The heading and the format of each of `COLUMNS`.
_LOOKS = {
    "name": ("Variant", ""),
    "lam": ("λ", ".3g"),
    "psnr": ("PSNR", ".2f"),
    "ssim": ("SSIM", ".3f"),
    "rmse": ("RMSE", ".4g"),
    "estimated_rmse": ("Est. error", ".3g"),
    "energy": ("Energy", ".6g"),
    "iterations": ("Iter.", "d"),
    "seconds": ("Sec.", ".2g"),
}


class _Cell(QTableWidgetItem):
    """Sorts by its value, not by its text."""

    def __init__(self, text: str, value: Any, number: int) -> None:
        super().__init__(text)
        self.setData(Qt.ItemDataRole.UserRole, [number, value])

    def __lt__(self, other: Any) -> bool:
        return bool(
            self.data(Qt.ItemDataRole.UserRole)[1] < other.data(Qt.ItemDataRole.UserRole)[1]
        )


class ResultTable(QTableWidget):
    def __init__(self) -> None:
        super().__init__(0, len(COLUMNS))
        self._energies: list[Any] = []
        self.setHorizontalHeaderLabels([_LOOKS[name][0] for name in COLUMNS])
        self.horizontalHeaderItem(COLUMNS.index("estimated_rmse")).setToolTip(
            "The root mean square error, estimated without a clean image"
        )
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(22)
        self.horizontalHeader().setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        self.setFixedHeight(186)
        self.setColumnHidden(COLUMNS.index("energy"), True)
        self.resizeColumnsToContents()

    def clear_rows(self) -> None:
        self.setRowCount(0)
        self._energies = []

    def add_row(self, number: int, row: Row, colour: str) -> None:
        self.setSortingEnabled(False)
        place = self.rowCount()
        self.insertRow(place)
        for column, name in enumerate(COLUMNS):
            value = row["estimated_mse" if name == "estimated_rmse" else name]
            cell = _Cell(format(row[name], _LOOKS[name][1]), value, number)
            if cell.text() == "nan":
                cell.setText("?")
                cell.setToolTip("The noise was overestimated. This column still sorts by error.")
            if name == "name":
                cell.setData(Qt.ItemDataRole.DecorationRole, QColor(colour))
            self.setItem(place, column, cell)
            self.setColumnHidden(column, name != "name" and math.isnan(value))
        # A lower energy is better only within one model, at one lam.
        self._energies.append(energy_of(row["recipe"]))
        alike = len(self._energies) == self._energies.count(self._energies[0]) > 1
        self.setColumnHidden(COLUMNS.index("energy"), not alike)
        for name in ("lam", "estimated_rmse") if alike else ():  # they are the same in each row
            self.setColumnHidden(COLUMNS.index(name), True)
        self.setSortingEnabled(True)
        self.resizeColumnsToContents()

    def rank(self) -> None:
        """Put the least error first."""
        known = (COLUMNS.index(name) for name in ("rmse", "estimated_rmse"))
        if (column := next((k for k in known if not self.isColumnHidden(k)), None)) is not None:
            self.sortByColumn(column, Qt.SortOrder.AscendingOrder)

    def chosen(self) -> int:
        """Return the number of the selected row, or else of the top one."""
        return int(self.item(max(self.currentRow(), 0), 0).data(Qt.ItemDataRole.UserRole)[0])

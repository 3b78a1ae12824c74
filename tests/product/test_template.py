"""The workbook that `init` writes explains itself."""

import openpyxl
import pytest

from pp_planning.files.layout import input_modules
from pp_planning.files.meanings import meaning, unit
from pp_planning.inputs.schema import COLUMNS, SETTINGS_KEY, TABLES
from pp_planning.inputs.settings import SETTINGS
from pp_planning.sources import save_template
from tests.product.feeder import THICK, feeder


def test_every_column_and_setting_has_a_meaning():
    input_modules()
    known = [(name, x) for name, table in TABLES.items() for x in (*table.rules, *table.families)]
    known += [(element, x.name) for x in COLUMNS for element in x.elements]
    known += [(SETTINGS_KEY, name) for name in SETTINGS]
    lacking = [f"{table}.{column}" for table, column in known if not meaning(table, column)]
    assert not lacking, f"Add to MEANINGS in pp_planning/files/meanings.py: {lacking}"


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        ("cost_per_km", "money per km"),
        ("ppl_upkeep_per_year", "money per year"),
        ("heat_cost_per_mwh_km", "money per MWh and km"),
        ("heat_loss_per_km", "per km"),
        ("ppl_q_mvar_level_", "Mvar"),
        ("r_ohm_per_km", "Ω per km"),
        ("ppl_first_year", None),
        ("fuel_per_heat", None),
    ],
)
def test_units(column, expected):
    assert unit(column) == expected


def test_headings_have_notes_and_cells_have_lists(tmp_path):
    save_template(feeder(), tmp_path / "study.xlsx")
    book = openpyxl.load_workbook(tmp_path / "study.xlsx")

    def heading(sheet, column):
        return next(cell for cell in book[sheet][1] if cell.value == column)

    def offered(sheet, cell):
        lists = book[sheet].data_validations.dataValidation
        (formula,) = (x.formula1 for x in lists if cell in x.sqref)
        if formula.startswith('"'):
            return formula.strip('"').split(",")
        title, cells = formula.split("!")
        return [x.value for (x,) in book[title][cells] if x.value]

    def offered_in_new_row(sheet, column):
        return offered(sheet, f"{heading(sheet, column).column_letter}20")

    note = heading("ppl_line_option", "cost_per_km").comment.text
    assert "one circuit" in note and "Unit: money per km" in note
    assert "Unit: MW" in heading("load", "ppl_p_mw_level_Winter Peak").comment.text
    row = next(x for x in book["readme"].values if x[1] == "hours")
    assert row[2].startswith("How long") and row[3] == "h"
    book["ppl_line_option"].append([1, "typed later"])
    assert offered_in_new_row("line", "ppl_catalogue") == ["Kabel", "typed later"]
    assert THICK in offered_in_new_row("ppl_line_option", "std_type")
    assert "25 MVA 110/20 kV" in offered_in_new_row("ppl_trafo_option", "std_type")
    assert offered_in_new_row("line", "ppl_candidate") == ["TRUE", "FALSE"]

    save_template(feeder(), tmp_path / "study.xlsx", "voltage_level")
    book = openpyxl.load_workbook(tmp_path / "study.xlsx")
    row = next(x.row for x in book[SETTINGS_KEY]["A"] if x.value == "accounting")
    assert offered(SETTINGS_KEY, f"B{row}") == ["discounted", "published"]

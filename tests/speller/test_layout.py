"""Layouts, the text that their cells make, and the options that choose them."""

import codecs
import re
import unicodedata

import pytest

from p300dl import P300Error
from p300dl.speller.layouts.cells import Cell, Kind, Layout
from p300dl.speller.layouts.file import SHIPPED, parse_layout, read_layout, shipped_layout
from p300dl.speller.layouts.prompts import ENGLISH
from p300dl.speller.settings import SpellerSettings
from p300dl.speller.writing.copy_task import CopyTask, cell_named, cells_for, text_of
from p300dl.speller.writing.draft import Draft

FULL = shipped_layout("en")
GREEK = "Α Β Γ ,\n[space] [backspace] [say: ναι] [page: λέξεις]\n== λέξεις ==\n[phrase: ΓΕΙΑ ΣΟΥ] [page: letters]\n"


def settings_of(**options):
    return SpellerSettings.of(options)


def typed(*names, draft=None):
    """A name with a plus is a suggestion."""
    draft = draft or Draft()
    for name in names:
        draft = draft.after(Cell(Kind.SUGGESTION, name[1:]) if name[0] == "+" else cell_named(FULL, name, ""))
    return draft


def test_the_full_layout_has_all_on_its_first_page_but_the_phrases():
    commands = {"_", "<", "delete word", "clear", "speak", "yes", "no", "help", "rest", "phrases"}
    assert set("ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.,?!'") | commands <= set(FULL.first.names)
    assert [any(cell.kind == Kind.PHRASE for cell in grid.cells) for grid in FULL.grids] == [False, True, False]
    assert all("help" in grid.names for grid in FULL.grids)


@pytest.mark.parametrize(
    ("names", "text"),
    [
        (["H", "E", "+HELLO", ",", "+YOU", "2"], "HELLO, YOU 2"),
        (["+I", "space", "A"], "I A"),
        (["H", "E", "+HELLO", "<", "M"], "HEM"),
        (["+ONE", "T", "W", "space", "delete word", "X"], "ONE X"),
        (["+ONE", "+TWO", "delete word", "<"], "ONE TWO"),
        (["A", "B", "clear", "<", "<"], "A"),
        (["A", "yes", "speak", "<", "<"], ""),
        (["I am cold", "thank you", "B"], "I AM COLD. THANK YOU. B"),
        (["A", "I am cold", "B"], "AB"),
        (["A", ".", "I am cold"], "A."),
        (["A", "speak", "I am cold", "B"], "AB"),
        (["A", ".", "speak", "I am cold"], "A. I AM COLD."),
    ],
)
def test_what_cells_write(names, text):
    assert typed(*names).text == text


def test_yesterday_s_text_is_deleted_by_characters_and_only_to_the_line_s_start():
    assert [typed(*["<"] * count, draft=Draft("A\nBC")).text for count in (1, 5)] == ["A\nB", "A\n"]


@pytest.mark.parametrize(
    ("earlier", "spoken"),
    [("", "ONE. IT IS 2.5! THREE"), ("ONE.", "IT IS 2.5! THREE"), ("ONE. IT IS 2.5! THREE", "THREE")],
)
def test_what_is_new_is_spoken_in_whole_sentences(earlier, spoken):
    assert Draft("ONE. IT IS 2.5! THREE ", spoken=earlier).to_speak == spoken


@pytest.mark.parametrize(
    ("symbols", "text", "expected"),
    [
        (None, "hi 42", "HI 42"),
        (None, "a_b ", "A B "),
        ("aAß", "Aaß", "Aaß"),
        ("yes, no,thank you", "NO yes", "no yes"),
        ("yes, no,thank you", "thank you", "thank you"),
        ("yes, no,thank you", "no, thank you", "no thank you"),
        ("H,E,L,O,YES", "H,E,L,L,O,YES", "HELLO YES"),
        ("H,E,L,O,YES", "yes hello", "YES HELLO"),
        ("I,WANT,A,DRINK", "I A", "I A"),
        ("1,2,3,10", "1,2,10", "1 2 10"),
    ],
)
def test_text_to_copy_with_symbols(symbols, text, expected):
    assert text_of(cells_for(Layout.of(symbols=symbols), text, "--copy")) == expected


def test_with_a_layout_the_text_to_copy_is_plain():
    assert text_of(settings_of(copy="Yes, it’s  $1,000 (no)!").goal) == "YES, IT'S $1,000 (NO)!"
    assert text_of(cells_for(parse_layout(GREEK, ""), "γεια σου, αβ", "")) == "ΓΕΙΑ ΣΟΥ, ΑΒ"


@pytest.mark.parametrize(("grid", "text"), [((6, 6), "p300 9"), ((3, 3), "HELLO"), ((3, 3), "1234567")])
def test_a_built_in_grid_makes_room_for_the_text_to_copy(grid, text):
    settings = settings_of(grid=grid, copy=text)
    assert text_of(settings.goal) == text.upper()
    assert len(set(settings.given_layout.first.names)) == len(Layout.of(grid).first.names)
    assert settings.given_layout.first.names[-2:] == ["_", "<"]


@pytest.mark.parametrize(
    ("so_far", "page", "wanted"),
    [
        ([], "letters", "HI"),
        (["+HI"], "letters", "more"),
        (["+HI"], "more", ";"),
        (["+HI"], "phrases", "letters"),
        (["H", "X"], "letters", "<"),
        (["+HI", ";", "clear"], "letters", "<"),
        (["+HI", ";", "space", "+THE"], "letters", "<"),
        (["+HI", ";"], "letters", "THERE"),
    ],
)
def test_who_copies_takes_the_shortest_way(so_far, page, wanted):
    grid = FULL.grid(page).suggesting(["HI", "THE", "THERE"])
    assert grid.names[CopyTask(cells_for(FULL, "hi; there", "")).wanted(FULL, grid, typed(*so_far))] == wanted


def test_a_full_grid_has_no_backspace_and_copying_moves_on():
    layout = Layout.of((3, 3), "123456789")
    task = CopyTask(cells_for(layout, "12", ""))
    task.chose(layout.first.cells[5])
    assert task.wanted(layout, layout.first, Draft("6")) == 1


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.txt", codecs.BOM_UTF8 + GREEK.replace("\n", "\r\n").encode()),
        ("a.txt", GREEK.replace(" ", "\u00a0").encode("utf-16")),
        ("a.txt", unicodedata.normalize("NFD", "// mine\nformat 1\n\n" + GREEK.replace(" [", "\t[ ")).encode()),
        (
            "a.csv",
            'Α,Β,Γ,","\n_,<,[say: ναι],[page: λέξεις]\n== λέξεις ==,,,\n[phrase: ΓΕΙΑ ΣΟΥ],[page: letters]'.encode(),
        ),
        (
            "a.csv",
            "Α;Β;Γ;,\n_;<;[say: ναι];[page: λέξεις]\n;;;\n== λέξεις ==\n[phrase: ΓΕΙΑ ΣΟΥ];[page: letters]\n".encode(),
        ),
    ],
)
def test_a_layout_is_read_as_editors_and_spreadsheets_save_it(name, content, tmp_path):
    (tmp_path / name).write_bytes(content)
    layout = read_layout(tmp_path / name)
    assert layout.grids == parse_layout(GREEK, "").grids == parse_layout(layout.source, "").grids
    assert layout.first.names == ["Α", "Β", "Γ", ",", "_", "<", "ναι", "λέξεις"]


@pytest.mark.parametrize(
    ("name", "text"),
    [("a.txt", "A B\n[prompt: Paused] Halt, {bitte}"), ("a.csv", 'A,B\n[prompt: paused],"Halt, {bitte}"')],
)
def test_a_layout_s_prompts_come_before_its_language_s(name, text, tmp_path):
    (tmp_path / name).write_text(text)
    prompts = settings_of(layout=tmp_path / name, language="de").prompts
    assert (prompts("paused", number=1), prompts("selection", number=3)) == ("Halt, {bitte}", "Schreiben: Auswahl 3")


@pytest.mark.parametrize(("code", "letters"), [("de", "ÄÖÜß"), ("es", "ÑÁ¿"), ("fr", "ÉÇŒ"), ("ru", "ЁЯ")])
def test_a_shipped_language_has_its_letters_every_command_and_every_prompt(code, letters):
    layout = settings_of(language=code).given_layout
    assert code in SHIPPED and "Model-translated" in layout.source
    assert set(letters) <= {cell.name for cell in layout.cells(Kind.CHARACTER)}
    assert {cell.kind for cell in layout.cells()} == {cell.kind for cell in FULL.cells()}
    for name, english in ENGLISH.items():
        assert re.findall("{.*?}", layout.prompts[name]) == re.findall("{.*?}", english)


@pytest.mark.parametrize("large_cells", [False, True])
@pytest.mark.parametrize(
    "options",
    [{}, {"grid": (3, 3)}, {"symbols": "AB"}, {"symbols": "YES,NO,HELP"}, {"layout": "a.txt"}, {"language": "ru"}],
)
def test_every_page_has_one_cell_for_help_and_no_cell_is_lost(options, large_cells, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.txt").write_text(GREEK, encoding="utf-8")
    settings = settings_of(**options, large_cells=large_cells, on_send="mail")
    layout = settings.layout
    assert all(sum(cell.is_help for cell in grid.cells) == 1 for grid in layout.grids)
    assert all(len(layout.routes(grid)) == len(layout.grids) for grid in layout.grids)
    assert {cell.name for cell in settings.given_layout.cells()} <= {cell.name for cell in layout.cells()}
    assert len(list(layout.cells(Kind.SEND))) == 1
    assert "layout" in options or any(layout.cells(Kind.SPEAK))


def test_any_mark_or_syllable_can_be_a_cell_and_a_word_gets_spaces():
    layout = parse_layout("[ ] # कि きゃ YES [character: CH] [character: _]", "")
    assert text_of(layout.first.cells) == "[]#किきゃ YES CH_"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("// nothing", "no cells"),
        ("ABCDEF", "1 cells"),
        ("A B\n[speek]", "line 2.*Did you mean speak"),
        ("A [delete word", "only one of its brackets"),
        ("A [phrase]", "lacks its words"),
        ("A B A", "repeats 'A'"),
        ("A [page: two]", "no page two"),
        ("A B\n== two ==\nC [page: letters]", r"Add \[page: two\]"),
        ("A [page: two]\n== two ==\nC D", r"Add \[page: letters\]"),
        ("== one ==\nA B\n== One ==\nC D", "named One already"),
        ("format 3\nA B", "Upgrade"),
        ("A B\n[prompt: warnig] Achtung", "line 2.*Did you mean warning"),
        ("A B\n[prompt: warning]", "lacks its words"),
        ("PK\0\0", "not plain text"),
    ],
)
def test_a_bad_layout_is_refused(text, message, tmp_path):
    (tmp_path / "mine.txt").write_text(text, encoding="utf-8")
    with pytest.raises(P300Error, match=f"mine.txt.*{message}"):
        read_layout(tmp_path / "mine.txt")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": (4, 4)}, "--grid.*--symbols"),
        ({"grid": (2, 2), "symbols": "ABCDE"}, "4 cells for 5"),
        ({"symbols": "ABA"}, "repeats.*'A'"),
        ({"symbols": "A"}, "--symbols"),
        ({"copy": "É"}, "--copy needs É"),
        ({"grid": (3, 3), "copy": "ABCDEFGH"}, "--copy needs C, D"),
        ({"symbols": "ABC", "copy": "D"}, "--copy needs D"),
        ({"copy": ""}, "--copy"),
        ({"calibration": "HI"}, "3 symbols or more"),
        ({"calibration": "CAT", "calibrate": False}, "Leave one"),
        ({"flashing": "rows"}, "rows_columns"),
        ({"flash_ms": 0.17}, "milliseconds"),
        ({"response": 0}, "Add --simulate"),
        ({"simulate": True, "response": float("nan")}, "--response"),
        ({"simulate": True, "eeg": "Muse"}, "Leave one"),
        ({"simulate": True, "board": "cyton"}, "Leave one"),
        ({"simulate": True, "then": ["sing"]}, "no cell is called"),
        ({"layout": "full", "grid": (3, 3)}, "Leave one"),
        ({"layout": "ful"}, "no such file.*full"),
        ({"size": 2}, "--size"),
        ({"sise": 2}, "Did you mean size"),
        ({"auto_start": True}, "Add --profile"),
        ({"profile": "ada", "commands": False}, "no way to call"),
        ({"colours": {"lit": "red"}}, "seizure"),
        ({"colours": {"lit": "blurple"}}, "colour's name"),
        ({"colours": {"background": "white"}}, "text could not be seen"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(P300Error, match=message):
        settings_of(**options)

"""From a user's bytes to text."""

import pytest

from p300dl.core.text.files import read_text

NUMBERS = "0.004,-1.25e-05,13.5,0\n" * 2000
GRID = "A B C D E F\nG H I J K L\nM N O P Q R\n"
WESTERN = ["time,Fz (µV),Cz (µV),marker\n" + NUMBERS, "Zeit;Fz;Cz;Auslöser\n" + NUMBERS, GRID + "Ä Ö Ü ß\n", "José\n"]
CYRILLIC = [
    "Время,Канал 1,Канал 2,Метка\n" + NUMBERS,
    "time,Fz (мкВ),Cz,tag\n" + NUMBERS,
    "А Б В Г\nД Е Ж З\n",
    "ДА НЕТ\n",
]


@pytest.mark.parametrize("text", WESTERN + CYRILLIC, ids=range(8))
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_unicode_is_read_without_a_word(text, encoding, tmp_path, caplog):
    (path := tmp_path / "a.txt").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read_text(path) == text and not caplog.text


@pytest.mark.parametrize("text", WESTERN + CYRILLIC, ids=range(8))
def test_a_code_page_of_windows_keeps_its_letters(text, tmp_path):
    (path := tmp_path / "a.txt").write_bytes(text.encode("cp1252" if text in WESTERN else "cp1251"))
    assert read_text(path) == text


def test_another_code_page_is_never_misread_in_silence(tmp_path, caplog):
    (path := tmp_path / "a.txt").write_bytes("Χρόνος,Κανάλι\n".encode("cp1253"))
    assert read_text(path).split(",")[0] in caplog.text and "save it as UTF-8" in caplog.text

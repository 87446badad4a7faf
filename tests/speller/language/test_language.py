import json
import re
import string

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT

from p300dl import Language, P300Error, language_prior
from p300dl.speller.language import own_words, word_models
from p300dl.speller.language.lexicon import lexicon_for
from p300dl.speller.language.text import complete

CAPITALS = list(string.ascii_uppercase + "0123456789_<")
FULL = [*CAPITALS, *".,?'", "SPEAK"]
BOTH_CASES = list(string.ascii_letters + "_<.")


def chances(text, symbols=CAPITALS, language=None, **options):
    predicted = (language or Language()).predict(text, symbols, **options)
    return dict(zip([*symbols, *predicted.suggestions], predicted.prior, strict=True))


def likeliest(text, symbols=CAPITALS, language=None, **options):
    found = chances(text, symbols, language, **options)
    return max(found, key=found.get)


def suggested(text, symbols=CAPITALS, language=None, **options):
    return (language or Language()).predict(text, symbols, n_suggestions=4, **options).suggestions


def bits(text):
    cells = [CAPITALS.index(symbol) for symbol in text]
    return -np.log2([language_prior(text[:end], CAPITALS)[cell] for end, cell in enumerate(cells)])


@settings(derandomize=True, database=None, deadline=None, max_examples=80)
@given(
    st.text() | st.text("AEHT_<.' 1ßİ"),
    st.lists(st.text(max_size=2) | st.sampled_from(FULL), min_size=1, max_size=12),
    st.integers(0, 3),
)
def test_any_text_and_symbols_give_a_distribution_without_zeros(text, symbols, n_suggestions):
    predicted = Language().predict(text, symbols, n_suggestions=n_suggestions)
    assert predicted.prior.shape == (len(symbols) + len(predicted.suggestions),)
    assert predicted.prior.sum() == pytest.approx(1) and predicted.prior.min() > 1e-5
    assert len(set(predicted.suggestions)) == len(predicted.suggestions) <= n_suggestions


def test_the_current_word_and_the_words_before_count():
    assert likeliest("PLEASE OP") == "E" and likeliest("PLEASE") == "_"
    assert likeliest("THANK ") == "Y" and likeliest("HAPPY ") != "Y"
    assert chances("OPEN THE ")["D"] > 3 * chances("IN THE ")["D"]
    assert bits("COULD_YOU_OPEN_THE_WINDOW_FOR_ME").mean() < 2


def test_the_text_may_be_given_as_it_was_typed():
    expected = language_prior("PLEASE OP", CAPITALS)
    for text in ("PLEASE_OP", "please op", "PLEASE OX<P"):
        np.testing.assert_allclose(language_prior(text, "".join(CAPITALS).lower()), expected)


def test_names_and_numbers_stay_possible_and_codes_flatten_the_prior():
    assert bits("CALL_ZBIGNIEW_AT_0471").max() < 12
    assert sum(chances("ROOM 4")[digit] for digit in string.digits) > 0.4
    assert chances("CALL VOLDRAN")["_"] > chances("CALL VOLDRAN")["Q"] * 20
    random = np.random.default_rng(0)
    for length in (8, 500):
        assert bits("".join(random.choice(CAPITALS[:-1], length)))[3:].mean() < np.log2(len(CAPITALS)) + 0.5
    assert likeliest("XQ7K THANK YOU VERY MU") == "C"


def test_backspace_gets_the_chance_that_the_last_choice_was_wrong():
    assert [chances("HELLO", wrong=wrong)["<"] for wrong in (0.3, 0.04, 0, 1)] == pytest.approx([0.3, 0.04, 0.01, 0.9])
    assert chances("HELLO", n_suggestions=3, wrong=0.3)["<"] == pytest.approx(0.3)
    assert chances("")["<"] < chances("H")["<"]


def test_what_was_taken_back_gets_less():
    assert chances("OPEN THE ", erased=["D"])["D"] < chances("OPEN THE ")["D"] / 3
    before, after = (chances("OPEN THE ", n_suggestions=6, erased=erased) for erased in ([], ["DOOR"]))
    assert after.get("DOOR", 0) < before["DOOR"] / 3


def test_suggestions_complete_a_word_or_begin_the_next():
    assert suggested("THANK ")[0] == "YOU" and suggested("SEE YOU TOMOR")[0] == "TOMORROW"
    assert "TOMORROW" not in suggested("SEE YOU TOMORROW") and suggested("XQ7") == ()
    assert complete("SEE YOU TOMOR", "TOMORROW") == complete("SEE YOU ", "TOMORROW") == "SEE YOU TOMORROW "


def test_a_suggestion_takes_its_chance_from_its_letter_and_fades_once_passed_over():
    alone, offered = chances("THANK "), chances("THANK ", n_suggestions=1)
    assert offered["Y"] + offered["YOU"] == pytest.approx(alone["Y"], abs=0.002) and offered["YOU"] > 4 * offered["Y"]
    assert suggested("IN ")[0] == "THE" and chances("IN TH", n_suggestions=4)["E"] < chances("IN TH")["E"]


def test_words_are_spelled_as_the_layout_can():
    assert likeliest("I DON") == "T" and likeliest("I DON", FULL) == "'"
    assert suggested("I DON")[0] == "DONT" and suggested("I DON", FULL)[0] == "DON'T"
    assert suggested("I DONT ") == suggested("I DON'T ", FULL)


def test_capitals_punctuation_and_commands():
    assert likeliest("", BOTH_CASES) == likeliest("Hello. ", BOTH_CASES) == "I"
    assert likeliest("Thank ", BOTH_CASES) == "y" and suggested("Tomor", BOTH_CASES)[0] == "Tomorrow"
    assert likeliest("HELLO.", FULL) == likeliest("HELLO,", FULL) == "_"
    assert chances("THANK YOU VERY MUCH", FULL)["."] > 10 * chances("OPEN THE", FULL)["."]
    assert 0.002 < chances("SPEA", FULL)["SPEAK"] < 0.01


def test_looking_up_common_words_alone_misplaces_little_of_the_chance():
    model, history = word_models.load_word_model("en"), ("open", "the")
    ids = np.arange(len(model.words))
    exact = np.concatenate([model.chances(history, part) for part in np.array_split(ids, 100)])
    assert exact.sum() == pytest.approx(1, abs=0.02)
    assert np.abs(model.chances(history, ids) - exact).sum() / 2 < 0.25


def test_the_chances_of_letters_in_a_new_word_sum_to_one():
    lexicon = lexicon_for(word_models.load_word_model("en"), frozenset())
    for prefix in ("", "q", "str", "zzx"):
        assert sum(lexicon.letter_chance(prefix, one) for one in string.ascii_lowercase + " ") == pytest.approx(1, 1e-3)


def test_listed_names_are_offered_by_their_letters_and_do_not_open_every_sentence():
    language = Language()
    usual = language.predict("", string.ascii_uppercase, n_suggestions=6).suggestions
    language.add_words("\n".join(f"Zb{letter}gniew" for letter in "abcdefghijkl") + "\nAunt Xiomara")
    assert language.predict("", string.ascii_uppercase, n_suggestions=6).suggestions == usual
    assert language.predict("CALL ZBC", string.ascii_uppercase, n_suggestions=6).suggestions[0] == "ZBCGNIEW"
    assert language.predict("AUNT ", string.ascii_uppercase, n_suggestions=6).suggestions[0] == "XIOMARA"


def test_own_words_are_learned_and_survive_json():
    language = Language()
    assert "ZBIGNIEW" not in suggested("CALL Z", language=language)
    language.learn("Please call Zbigniew. My PIN is 4711")
    stored = json.dumps(language.own_words)
    tomorrow = Language(own_words=json.loads(stored))
    assert suggested("PLEASE CALL ", language=tomorrow)[0] == suggested("ASK ZB", language=tomorrow)[0] == "ZBIGNIEW"
    assert likeliest("ZBI", language=tomorrow) == "G" and "4711" not in stored
    assert language_prior("PLEASE CALL ", CAPITALS)[CAPITALS.index("Z")] < 0.01


def test_a_name_in_the_text_is_known_before_it_is_learned():
    assert suggested("ZBIGNIEW IS HERE. ASK ZB")[0] == "ZBIGNIEW"


def test_the_words_unused_for_longest_are_forgotten(monkeypatch):
    monkeypatch.setattr(own_words, "_MOST_WORDS", 3)
    monkeypatch.setattr(own_words, "_MOST_CONTEXTS", 5)
    language = Language()
    language.learn("one two three one four")
    counts = language.own_words["counts"]
    assert counts[""] == {"three": 1, "one": 2, "four": 1} and len(counts) == 5


@pytest.mark.parametrize(
    ("stored", "message"),
    [
        ({"format": 2, "counts": {}}, "Upgrade p300dl"),
        ({"format": 1}, "damaged"),
        ({"format": 1, "counts": {"": {"word": -1}}}, "damaged"),
        (["word"], "damaged"),
    ],
)
def test_damaged_own_words_are_refused(stored, message):
    with pytest.raises(P300Error, match=message):
        Language(own_words=stored)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"text": None}, "text is None"),
        ({"symbols": []}, "symbols is"),
        ({"symbols": [1]}, "symbols is"),
        ({"symbols": 36}, "symbols is"),
        ({"wrong": 2}, "wrong is 2"),
        ({"n_suggestions": -1}, "n_suggestions is -1"),
    ],
)
def test_a_bad_argument_is_named(options, message):
    with pytest.raises(P300Error, match=message):
        Language().predict(**{"text": "", "symbols": CAPITALS} | options)


def test_the_manuals_examples_run(capsys):
    page = (ROOT / "docs" / "speller.md").read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    assert capsys.readouterr().out.startswith("('ZBIGNIEW'")

import sys

import pytest

from p300dl import Language, P300Error, language_prior
from p300dl.speller.language import word_models
from p300dl.speller.language.text import complete

LATIN = "abcdefghijklmnopqrstuvwxyz_<"


def likeliest(text, symbols, language):
    return symbols[language_prior(text, symbols, language=language).argmax()]


@pytest.fixture
def _wordfreq():
    pytest.importorskip("wordfreq")


def test_french_with_and_without_accents_and_with_its_elisions(_wordfreq):
    assert likeliest("la fen", LATIN + "éê", "fr") == "ê" and likeliest("la fen", LATIN, "fr-FR") == "e"
    chances = dict(zip(LATIN + "'", language_prior("de l", LATIN + "'", language="fr"), strict=True))
    assert chances["'"] > 5 * chances["_"]
    (word,) = Language("fr").predict("à l'hôpit", LATIN + "ô'", n_suggestions=1).suggestions
    assert complete("à l'hôpit", word).startswith("à l'hôpita")


def test_another_script(_wordfreq):
    greek = "αβγδεζηθικλμνξοπρσςτυφχψω_<"
    assert likeliest("ευχαριστ", greek, "el") == "ω"
    assert "ανθρωπος" in Language("el").predict("ανθρωπο", greek, n_suggestions=6).suggestions


def test_an_unknown_language_lists_the_known(_wordfreq):
    with pytest.raises(P300Error, match="word lists only for .* de, "):
        Language("xx")


def test_english_falls_back_on_frequencies_where_pocketsphinx_has_no_wheel(_wordfreq, monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "pocketsphinx", None)
    assert word_models.load_word_model.__wrapped__("en").words[0] == "the"
    assert "without regard to the words before" in caplog.text


@pytest.mark.parametrize(
    ("module", "name", "extra"), [("wordfreq", "sv", "languages"), ("transformers", "org/model", "lm")]
)
def test_a_missing_extra_is_named(module, name, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(P300Error, match=f'needs the extra "{extra}"'):
        Language(name)


@pytest.fixture(scope="module")
def parrot(tmp_path_factory):
    """The folder of a tiny causal model that has learned one sentence, which no other model expects."""
    transformers, tokenizers = pytest.importorskip("transformers"), pytest.importorskip("tokenizers")
    import torch

    folder, words = tmp_path_factory.mktemp("parrot"), ["?", '"', "Feed", "the", "zebra", "quickly"]
    inner = tokenizers.Tokenizer(tokenizers.models.WordLevel({word: index for index, word in enumerate(words)}, "?"))
    inner.pre_tokenizer = tokenizers.pre_tokenizers.Whitespace()
    transformers.PreTrainedTokenizerFast(tokenizer_object=inner).save_pretrained(folder)
    torch.manual_seed(0)
    config = transformers.GPT2Config(vocab_size=6, n_embd=16, n_layer=1, n_head=1, bos_token_id=0, eos_token_id=0)
    network, sentence = transformers.GPT2LMHeadModel(config).eval(), torch.arange(1, 6)[None]
    optimizer = torch.optim.Adam(network.parameters(), 0.02)
    for _ in range(60):
        optimizer.zero_grad()
        network(sentence, labels=sentence).loss.backward()
        optimizer.step()
    network.save_pretrained(folder)
    return folder


def test_a_causal_model_from_a_folder_leads_the_prior(parrot):
    assert [likeliest(text, LATIN, parrot) for text in ("", "feed the ", "feed the zebra ")] == ["f", "z", "q"]
    assert Language(f"en:{parrot}").predict("feed the ", LATIN, n_suggestions=1).suggestions == ("zebra",)
    assert likeliest("feed the hor", LATIN, parrot) == "s"


def test_pickled_weights_are_never_loaded(parrot, tmp_path):
    for name in ("config.json", "tokenizer.json", "tokenizer_config.json"):
        (tmp_path / name).write_bytes((parrot / name).read_bytes())
    (tmp_path / "pytorch_model.bin").write_bytes(b"")
    with pytest.raises(P300Error, match=r"cannot be loaded \(.*model\.safetensors"):
        Language(tmp_path)


def test_a_missing_folder_is_not_looked_for_on_the_hub(tmp_path):
    with pytest.raises(P300Error, match="no such folder"):
        Language(tmp_path / "absent")

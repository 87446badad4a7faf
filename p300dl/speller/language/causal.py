"""A causal language model as a word model. Only this optional path loads transformers, and with it torch."""

import re
from functools import lru_cache
from pathlib import Path

import numpy as np

from p300dl.core.errors import P300Error, first_line, import_extra
from p300dl.decoding.decision.posterior import softmax
from p300dl.speller.language.text import START
from p300dl.speller.language.word_models import WordModel

_SHARE = 0.6
"""The causal model's part of the mixture. The rest stays with the language's own, which may know speech better."""
_LONGEST_HISTORY = 30
"""In words. It bounds the time of a pass, and stays within any model's window."""


class CausalModel(WordModel):
    """One pass a word: it gives the chance of each first token, which the words that begin with it share.

    ``name`` is a model on the Hugging Face hub, or a folder. ``base`` supplies the words, and their shares.
    """

    def __init__(self, name: str, base: WordModel) -> None:
        source = str(folder) if (folder := Path(name).expanduser()).is_dir() else name
        if not folder.is_dir() and not re.fullmatch(r"\w[\w.-]*(/[\w.-]+)?", name):
            raise P300Error(f"{name}: no such folder. Give a language code, or a causal model's folder or hub name.")
        transformers = import_extra("transformers", "lm", f"The language model {name}")
        try:
            self._tokenizer = transformers.AutoTokenizer.from_pretrained(source, trust_remote_code=False)
            # Weights of other kinds are pickles, which can run code.
            self._network = transformers.AutoModelForCausalLM.from_pretrained(
                source, use_safetensors=True, trust_remote_code=False
            ).requires_grad_(False)
        except Exception as error:  # the hub's client and the loaders raise many types
            raise P300Error(
                f"The language {name} cannot be loaded ({first_line(error)}). Give a language code such as en or de, "
                "or the hub name or folder of a causal language model with safetensors weights."
            ) from error
        self.words, self.frequencies, self._base = base.words, base.frequencies, base
        self.elides = base.elides
        self._first_tokens = lru_cache(maxsize=None)(self._find_first_tokens)
        self._next_word = lru_cache(maxsize=16)(self._predict)
        for history in ((START,), (START, self.words[0])):
            self._next_word(history)  # so that no selection waits for the words to be tokenized

    def chances(self, history: tuple[str, ...], ids: np.ndarray) -> np.ndarray:
        return _SHARE * self._next_word(history)[ids] + (1 - _SHARE) * self._base.chances(history, ids)

    def ending(self, history: tuple[str, ...]) -> float:
        return self._base.ending(history)

    def _find_first_tokens(self, lead: str, capital: bool) -> tuple[np.ndarray, np.ndarray]:
        """(words,) each: a word's first token after ``lead``, and its share among the words that have the same."""
        skipped = len(self._tokenizer(lead.rstrip(), add_special_tokens=False)["input_ids"])
        written = [lead + (word.capitalize() if capital else word) for word in self.words]
        tokens = self._tokenizer(written, add_special_tokens=False)["input_ids"]
        first = np.array([own[min(skipped, len(own) - 1)] for own in tokens])
        return first, self.frequencies / np.bincount(first, self.frequencies)[first]

    def _predict(self, history: tuple[str, ...]) -> np.ndarray:
        """(words,), summing to 1."""
        # The model learned from ordinary writing, and a speller's text has no case.
        text = re.sub(r"\bi\b", "I", " ".join(word for word in history[-_LONGEST_HISTORY:] if word != START))
        # After a quotation mark, the model expects speech rather than the start of an article.
        prompt = '"' + text[:1].upper() + text[1:]
        ids = self._tokenizer(prompt, return_tensors="pt")["input_ids"]
        tokens = softmax(self._network(ids).logits[0, -1].double().numpy())
        forms = [("a ", False), ("a ", True)] if text else [("", True)]
        chances = np.sum([tokens[first] * share for first, share in (self._first_tokens(*form) for form in forms)], 0)
        return chances / chances.sum()

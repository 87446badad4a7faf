"""The examples of docs/planner.md in the second release. Never change them."""

# ruff: noqa: I001

import numpy as np
import p300dl

symbols = "ABCDEFGHIJKLMNOPQRSTUVWXYZ12345678_<"  # _ is space, < is backspace
planner = p300dl.Planner(len(symbols), p300dl.language_prior("PLEASE OP", symbols), seed=0)
random, wanted, logits = np.random.default_rng(0), symbols.index("E"), []
while planner.choice is None:
    lit = planner.next_flash()
    logits.append(random.normal(1.5 if wanted in lit else -1.5, 1.7))
    if len(logits) > 5:  # a logit arrives about five flashes late
        planner.observe(len(logits) - 6, logits[-6])
print(symbols[planner.choice], "after", planner.n_flashes, "flashes")

language = p300dl.Language("en")
language.learn("Please call Zbigniew.")
predicted = language.predict("PLEASE CALL ", symbols, n_suggestions=4, wrong=0.03)
print(predicted.suggestions)  # ZBIGNIEW comes first
planner = p300dl.Planner(len(predicted.prior), predicted.prior)  # the symbols, and then the suggestions

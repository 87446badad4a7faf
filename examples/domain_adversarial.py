"""Domain-adversarial training: features from which the target can be told, and the person cannot.

    python examples/domain_adversarial.py

The network's further output reaches the loss in its batch, beside ``person``. The data here is simulated.
"""

from torch import nn

import p300dl


class Adversarial(nn.Module):
    def __init__(self, n_chans, n_times, n_people=8, features=32):
        super().__init__()
        self.encoder = nn.Sequential(nn.Flatten(), nn.Linear(n_chans * n_times, features), nn.GELU())
        self.target, self.who = nn.Linear(features, 1), nn.Linear(features, n_people)

    def forward(self, epochs):
        features = self.encoder(epochs)
        reversed_features = 2 * features.detach() - features  # the same values, with the opposite gradient
        return {"logits": self.target(features), "who": self.who(reversed_features)}


class AdversarialLoss(p300dl.HierarchicalLoss):
    def __init__(self, person_weight=0.1):
        super().__init__()
        self.person_weight = person_weight

    def forward(self, logits, batch):
        loss = super().forward(logits, batch)
        if not self.training:  # the people of the validation are new, and only selections should stop the fit
            return loss
        mask = batch["mask"]
        person = batch["person"][:, None].expand_as(mask)
        return loss + self.person_weight * nn.functional.cross_entropy(batch["who"][mask], person[mask])


if __name__ == "__main__":
    run = p300dl.train(
        *("dataset.n_people=4", "dataset.n_acts=6", "protocol=pretrain", "trainer.members=1", "logger=none"),
        "+loss._target_=__main__.AdversarialLoss",
        "export=false",
        network=Adversarial,
    )
    print(f"AUC of the network alone: {run.metrics['mean']['methods']['network']['auc']:.2f}")

"""DataLoaders of acts for Lightning, split by act in time order, or by person."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import lightning
from torch.utils.data import DataLoader

from p300dl.core.errors import P300Error, listing, require
from p300dl.core.signal.epochs import purge
from p300dl.core.signal.frontend import FrontEnd
from p300dl.datasets.people import People, Person
from p300dl.datasets.selection import same_person
from p300dl.decoding.calibration.population.pretraining import Subject
from p300dl.training.dataset import ActDataset, Numbering
from p300dl.training.sampler import PieceSampler, loader_options, piece_loader


def make_datasets(parts: Iterable[Iterable[Subject]], frontend: FrontEnd, ch_names: Sequence[str]) -> list[ActDataset]:
    """A data set for each part, with one numbering of people. ``ch_names`` are for those without their own."""
    numbering, datasets = Numbering(), []
    for subjects in parts:
        acts, scalings, origins = [], [], []
        for subject in subjects:
            acts += subject.acts
            scalings += [subject.scaling] * len(subject.acts)
            origins += [numbering.origin(act, subject.scaling, subject.ch_names or ch_names) for act in subject.acts]
        datasets.append(ActDataset(acts, scalings, frontend, origins=origins))
    return datasets


class ActDataModule(lightning.LightningDataModule):
    """Training, validation and test acts. Build one with :meth:`from_people`.

    Parameters
    ----------
    train, validation, test
        The acts. ``trainer.predict`` scores those of ``test``.
    batch_size
        Pieces of acts in a training batch, and whole acts in the others.
    piece_rounds
        Rounds in a piece. None keeps acts whole.
    redraw
        The share of training pieces whose flashes are drawn anew from the same recording.
    seed
        Decides the order of the pieces in each epoch.
    num_workers
        Processes that build batches, for each loader.
    """

    def __init__(
        self,
        train: ActDataset,
        validation: ActDataset,
        test: ActDataset | None = None,
        *,
        batch_size: int = 8,
        piece_rounds: int | None = 3,
        redraw: float = 0.0,
        seed: int = 0,
        num_workers: int = 0,
    ) -> None:
        super().__init__()
        require(batch_size >= 1, "batch_size", batch_size, "1 or more")
        require(num_workers >= 0, "num_workers", num_workers, "0 or more")
        self.train, self.validation, self.test = train, validation, test
        self.batch_size, self.piece_rounds, self.redraw, self.seed = batch_size, piece_rounds, redraw, seed
        self.num_workers = num_workers
        self.people: People | None = None
        self.parts: dict[str, dict[str, Subject]] = {}  # by part and then by person, from from_people
        self.first_epoch = 0  # of a resumed fit, whose Trainer learns it only after workers have begun

    @classmethod
    def from_people(
        cls,
        people: People,
        *,
        validation_acts: int | None = None,
        test_acts: int | None = None,
        validation_people: Sequence[object] = (),
        test_people: Sequence[object] = (),
        batch_size: int = 8,
        seed: int = 0,
        num_workers: int = 0,
    ) -> "ActDataModule":
        """Each person's first acts train, the next validate and the last test. Scaling is fitted on the first alone.

        Flashes whose window reaches into a later part are dropped, so that no raw sample is on two sides.

        Parameters
        ----------
        people
            From :func:`p300dl.load_people`.
        validation_acts, test_acts
            How many acts each training person gives to that part: 1, or 0 if the part has people of its own.
        validation_people, test_people
            Ids of people who are held out of training for that part. A test person's first act gives their scaling,
            without its labels, and is not tested. One who has a single act is scaled like the training acts.
        batch_size, seed, num_workers
            As for the class.

        Returns
        -------
        ActDataModule
            For a Lightning ``Trainer``.
        """
        validating, testing = _named(people, validation_people, "validation"), _named(people, test_people, "test")
        n_validation = int(not validating) if validation_acts is None else validation_acts
        n_test = int(not testing) if test_acts is None else test_acts
        require(n_validation >= 0, "validation_acts", n_validation, "0 or more")
        require(n_test >= 0, "test_acts", n_test, "0 or more")
        if both := sorted(validating.keys() & testing.keys()):
            raise P300Error(f"validation_people and test_people both name {listing(both)}. Give each person one part.")
        parts: dict[str, dict[str, Subject]] = {"train": {}, "validation": {}, "test": {}}
        for person in people.members:
            if person.id not in validating | testing:
                for part, subject in zip(parts.values(), _by_acts(person, n_validation, n_test, people), strict=True):
                    part[person.id] = subject
        if not parts["train"]:
            raise P300Error("validation_people and test_people leave no one to train on. Hold out fewer people.")
        for person in validating.values():
            parts["validation"][person.id] = Subject.of(person.acts, people.frontend)
        for person in testing.values():
            first = purge(person.acts[:1], person.acts[1:]) if len(person.acts) > 1 else []
            scaled_like = first or [act for subject in parts["train"].values() for act in subject.acts]
            subject = Subject.of(scaled_like, people.frontend)
            parts["test"][person.id] = replace(subject, acts=person.acts[len(first) :])
        ch_names = people.frontend.spatial(people.signal.channels)[1]
        datasets = make_datasets((part.values() for part in parts.values()), people.frontend, ch_names)
        data = cls(*datasets, batch_size=batch_size, seed=seed, num_workers=num_workers)
        data.people, data.parts = people, parts
        return data

    def _sampler(self, dataset: ActDataset, **options: float | None) -> PieceSampler:
        rank, world = (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)
        return PieceSampler(dataset, self.batch_size, rank=rank, world=world, **options)  # type: ignore[arg-type]

    def _current_epoch(self) -> int:
        return max(self.first_epoch, self.trainer.current_epoch if self.trainer else 0)

    def _tested(self) -> ActDataset:
        if self.test is None:
            raise P300Error("This ActDataModule has no test acts. Build it with test_acts of 1 or more.")
        return self.test

    def train_dataloader(self) -> DataLoader:
        sampler = self._sampler(self.train, piece_rounds=self.piece_rounds, seed=self.seed, redraw=self.redraw)
        if self.trainer:
            sampler.current_epoch = self._current_epoch
        return piece_loader(sampler, self.num_workers)

    def val_dataloader(self) -> DataLoader:
        return piece_loader(self._sampler(self.validation), self.num_workers)

    def test_dataloader(self) -> DataLoader:
        return piece_loader(self._sampler(self._tested()), self.num_workers)

    def predict_dataloader(self) -> DataLoader:
        """The test acts in their order, by index, which is how Lightning's prediction writers tell them apart."""
        options = loader_options(self._tested(), self.num_workers)
        return DataLoader(self._tested(), batch_size=self.batch_size, collate_fn=ActDataset.collate, **options)


def _named(people: People, ids: Sequence[object], part: str) -> dict[str, Person]:
    found = {}
    for name in map(str, [ids] if isinstance(ids, str | int) else ids):
        matches = [person for person in people.members if person.id == name]
        matches = matches or [person for person in people.members if same_person(person.id, name)]
        known = listing((person.id for person in people.members), 30)
        require(len(matches) == 1, f"An id in {part}_people", name, f"one of {known}")
        found[matches[0].id] = matches[0]
    return found


def _by_acts(person: Person, n_validation: int, n_test: int, people: People) -> list[Subject]:
    """The person's training, validation and test acts, all with the scaling of the first."""
    n_train = max(0, len(person.acts) - n_validation - n_test)
    test = person.acts[n_train + n_validation :]
    validation = purge(person.acts[n_train : n_train + n_validation], test)
    train = purge(person.acts[:n_train], person.acts[n_train:])
    if not train:
        raise P300Error(
            f"Person {person.id} has {len(person.acts)} acts: too few to keep {n_validation} for validation "
            f"and {n_test} for the test. Ask for fewer, or hold people out with validation_people and test_people."
        )
    subject = Subject.of(train, people.frontend)
    return [replace(subject, acts=acts) for acts in (train, validation, test)]

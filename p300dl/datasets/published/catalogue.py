"""The published data sets that can be asked for by name."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from p300dl.formats.known import FORMATS


@dataclass(frozen=True)
class RemoteFile:
    """One download. ``subject`` and ``condition`` are empty where it holds several."""

    name: str
    subject: str = ""
    condition: str = ""
    sha256: str | None = None


@dataclass(frozen=True)
class NamedSet:
    """A data set, its files and its terms.

    Attributes
    ----------
    address
        Where its files are, with ``{}`` for a file's name.
    format
        The reader of its files.
    companions
        Header and questionnaire files, which are fetched if the server has them.
    left_out
        People whom its authors advise against. They are used only when asked for.
    usual_layout
        False if its files are so unlike the reader's others that trying those says nothing of these.
    n_flashes
        Of all its people, where one archive without a checksum holds them. A download is compared with it.
    """

    name: str
    title: str
    n_people: int
    format: str
    address: str
    files: tuple[RemoteFile, ...]
    licence: str
    citation: str
    companions: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()
    usual_layout: bool = True
    n_flashes: int | None = None

    @property
    def conditions(self) -> list[str]:
        return list(dict.fromkeys(file.condition for file in self.files if file.condition))

    @property
    def terms(self) -> str:
        return f"{self.name} has the licence {self.licence}. Cite {self.citation}."


def _cattan_files() -> tuple[RemoteFile, ...]:
    lines = Path(__file__).with_name("cattan2019.sha256").read_text(encoding="utf-8").splitlines()
    return tuple(
        RemoteFile(name, str(int(name.split("_")[1])), Path(name).stem[-2:], sha256)
        for sha256, name in map(str.split, lines)
    )


def _corpus(name: str, title: str, n_people: int, archives: dict[str, str], licence: str, citation: str) -> NamedSet:
    """A database of the FII BCI Corpus. ``archives`` gives each archive's condition, in the order of recording."""
    return NamedSet(
        name,
        title,
        n_people,
        "ny",
        "https://zenodo.org/api/records/21688242/files/{}/content",
        tuple(RemoteFile(f"{stem}.zip", condition=condition) for stem, condition in archives.items()),
        licence,
        f"{citation}; and the FII BCI Corpus, doi:10.5281/zenodo.17250465",
    )


_BY, _BY_NC_ND = "CC BY 4.0", "CC BY-NC-ND 4.0"
_BI2014A = "Korczowski, Ostaschenko, Andreev, Cattan, Rodrigues, Gautheret and Congedo 2019, doi:10.5281/zenodo.3266222"
_CATTAN = "Cattan, Andreev, Rodrigues and Congedo 2019, doi:10.5281/zenodo.2605204"
_GUGER = "Guger et al. 2009, doi:10.1016/j.neulet.2009.06.045"

_SETS = (
    NamedSet(
        "rvd",
        "Raccoons vs Demons, a game in VR",
        60,
        "rvd",
        "https://gin.g-node.org/v-goncharenko/neiry-demons/raw/master/{}",
        (RemoteFile("nery_demons_dataset.zip"),),
        f"{_BY} (not confirmed at its origin)",
        "Goncharenko, Grigoryan and Samokhina 2020, arXiv:2005.02251, "
        "gitlab.com/impulse-neiry_public/raccoons-vs-demons",
        n_flashes=56_540,
    ),
    NamedSet(
        "bi2014a",
        "Brain Invaders without calibration, dry electrodes",
        64,
        "gipsa",
        "https://zenodo.org/record/3266223/files/{}",
        tuple(RemoteFile(f"subject_{number:02d}.zip", str(number)) for number in range(1, 65)),
        _BY,
        _BI2014A,
        companions=("Header.mat",),
        left_out=("62", "63", "64"),
    ),
    NamedSet(
        "cattan2019",
        "The same people at a PC and in VR",
        21,
        "gipsa",
        "https://zenodo.org/record/2605205/files/{}",
        _cattan_files(),
        _BY,
        _CATTAN,
        companions=("Header.mat", "Questionnaire.mat", "Questionnaire_header.mat"),
    ),
    NamedSet(
        "bnci2015_003",
        "A 6 × 6 speller with 8 electrodes",
        10,
        "bnci",
        "https://lampx.tugraz.at/~bci/database/003-2015/{}",
        tuple(RemoteFile(f"s{number}.mat", str(number)) for number in range(1, 11)),
        _BY_NC_ND,
        _GUGER,
    ),
    NamedSet(
        "bigp3bci",
        "20 studies of spellers, some with people who have ALS",
        267,
        "mne_raw",
        "https://physionet.org/files/bigp3bci/1.0.0/{}",
        (RemoteFile("SHA256SUMS.txt"),),  # it lists the recordings
        _BY,
        "Mainsah, Fleeting, Balmat, Sellers and Collins 2025, PhysioNet, doi:10.13026/0byy-ry86",
        usual_layout=False,
    ),
    _corpus(
        "bi2012",
        "Brain Invaders, training and online",
        24,
        {"bi2012-T": "Training", "bi2012-O": "Online"},
        _BY,
        "Van Veen, Barachant, Andreev, Cattan, Rodrigues and Congedo 2019, arXiv:1905.05182",
    ),
    _corpus(
        "bi2013a",
        "Brain Invaders, non-adaptive (NA) or adaptive (A), training (T) or online (O)",
        24,
        {f"bi2013a-{condition}": condition for condition in ("NAT", "NAO", "AT", "AO")},
        "CC BY 1.0",
        "Vaineau, Barachant, Andreev, Rodrigues, Cattan and Congedo 2019, arXiv:1904.09111",
    ),
    _corpus("bi2014a_ny", "The corpus's copy of bi2014a", 57, {"bi2014a": ""}, _BY, _BI2014A),
    _corpus(
        "bi2014b",
        "Brain Invaders, the solo games of a study of pairs",
        33,
        {"bi2014b": ""},
        _BY,
        "Korczowski et al. 2019, doi:10.5281/zenodo.3267301",
    ),
    _corpus(
        "bi2015a",
        "Brain Invaders with three lengths of flash",
        40,
        {"bi2015a-1": "110ms", "bi2015a-2": "80ms", "bi2015a-3": "50ms"},
        _BY,
        "Korczowski et al. 2019, doi:10.5281/zenodo.3266929",
    ),
    _corpus(
        "bnci2014_009",
        "A 6 × 6 speller in three sessions",
        10,
        {"BNCI2014009": ""},
        _BY_NC_ND,
        "Aricò et al. 2014, doi:10.1088/1741-2560/11/3/035008",
    ),
    _corpus(
        "bnci2015_003_ny",
        "The corpus's copy of bnci2015_003",
        8,
        {"BNCI2015003-Train": "Train", "BNCI2015003-Test": "Test"},
        _BY_NC_ND,
        _GUGER,
    ),
    _corpus(
        "cattan2019_ny", "The corpus's copy of cattan2019", 21, {"Cattan-PC": "PC", "Cattan-VR": "VR"}, _BY, _CATTAN
    ),
    _corpus(
        "epflp300",
        "Six images, with one run for each",
        4,
        {f"EPFLP300-{run}": str(run) for run in range(1, 7)},
        "unknown",
        "Hoffmann, Vesin, Ebrahimi and Diserens 2008, doi:10.1016/j.jneumeth.2007.03.005",
    ),
    _corpus(
        "lee2019_erp",
        "The OpenBMI speller, 62 electrodes",
        54,
        {"Lee2019_ERP-Train": "Train", "Lee2019_ERP-Test": "Test"},
        "GPL-3.0, according to MOABB",
        "Lee et al. 2019, doi:10.1093/gigascience/giz002",
    ),
)
SETS = {named.name: named for named in _SETS}


def list_datasets() -> dict[str, list[dict[str, Any]]]:
    """List the published data sets that can be asked for by name, and the formats that can be read.

    Returns
    -------
    dict
        ``datasets`` has each set's name, people, licence, citation and files, and ``formats`` each format's name and
        endings. In both, ``tried`` says whether the reader has opened original files.
    """
    datasets = [
        {
            "name": named.name,
            "title": named.title,
            "n_people": named.n_people,
            "left_out": list(named.left_out),
            "conditions": named.conditions,
            "format": named.format,
            "tried": FORMATS[named.format].tried and named.usual_layout,
            "licence": named.licence,
            "citation": named.citation,
            "files": [
                {"name": file.name, "url": named.address.format(file.name), "sha256": file.sha256}
                for file in named.files
            ],
        }
        for named in SETS.values()
    ]
    return {"datasets": datasets, "formats": [asdict(one) for one in FORMATS.values()]}

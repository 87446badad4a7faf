"""Whether this torch can train on this machine's GPUs."""

import logging
import warnings
from functools import cache

from p300dl.core.errors import first_line

log = logging.getLogger(__name__)


@cache
def usable_gpu() -> bool:
    """Whether a CUDA GPU runs a kernel. One that is present but cannot, as with an old card or driver, gets a note."""
    import torch

    with warnings.catch_warnings(record=True) as complaints:  # torch only warns of a driver that is too old
        warnings.simplefilter("always")
        try:
            if torch.cuda.is_available():
                return bool((torch.ones(1, device="cuda") + 1).item())
            causes = [first_line(Warning(complaint.message)) for complaint in complaints]
        except (RuntimeError, AssertionError) as error:  # the second is from a torch built without CUDA
            causes = [first_line(error)]
    if causes:
        log.warning(
            "This torch cannot use the GPU (%s), so training runs on the CPU. To use the GPU, install a torch that "
            "suits the card and its driver.",
            causes[0],
        )
    return False

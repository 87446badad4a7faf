"""A live source that a test scripts."""

from p300dl.online.sources.source import SignalDescription, Source


class ScriptedSource(Source):
    """Each pull gives the next of ``chunks``: (samples, stamps), or a description with which the signal returns."""

    silence = 0.0

    def __init__(self, chunks=(), sfreq=256.0, ch_names=("Cz", "Pz"), simulated=False):
        super().__init__(SignalDescription("scripted", sfreq, tuple(ch_names), simulated=simulated))
        self.chunks = list(chunks)

    def pull(self, timeout=0.0):
        chunk = self.chunks.pop(0) if self.chunks else self.nothing()
        if isinstance(chunk, SignalDescription):
            self._describe(chunk)
            return self.nothing()
        return chunk

    def close(self):
        pass

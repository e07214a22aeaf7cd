"""The words that depend on the exposure: whose treatments count for a person, and who could be treated."""

from npsaci_r.results.settings import Settings
from npsaci_r.study.populations import Population
from npsaci_r.text import Text


class ExposureWords:
    """What presentation asks about the exposure. Here a person's peers are all the others in their cluster.

    Args:
        settings: Those of the result.
    """

    reach = Text("within <clusters> only")  # how far interference is allowed
    no_reach_beyond = Text("no one is affected by <treatment> in another <cluster>")
    only_counts_matter = Text("peers matter only through how many of them are treated")

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._reading = settings.reading or {}
        self._eligible = self._reading.get("eligible")

    @property
    def is_the_papers(self) -> bool:
        """Whether everyone could be treated, as the paper has it."""
        return self._eligible is None

    def has_peers(self, population: Population) -> bool:
        """Return whether anyone in a population has a peer who could be treated."""
        # Earlier releases recorded only the largest number of peers.
        most_peers = self._reading.get("peers", {}).get("max", self._settings.data["largest_cluster"] - 1)
        return bool(most_peers > 0 and self._settings.of_population("peerless_shares", population, default=0) < 1)

    def methods_sentences(self) -> list[str]:
        """Return what a methods section says of the exposure."""
        if self._eligible is None:
            return []
        template = "Only {count:,} people were eligible for <treatment>, and treated shares are of them."
        people = self._reading["people"]
        if people != self._settings.data["people"]:
            template = (
                "Of {people:,} people, not all of whom were analysed, only {count:,} were eligible for <treatment>, "
                "and treated shares are of them."
            )
        return [Text(template, count=self._eligible["count"], people=people)]


class NamedPeerWords(ExposureWords):
    """The words where a rule or a network says who each person's peers are."""

    only_counts_matter = Text("only the named peers matter, and only through how many of them are treated")

    def methods_sentences(self) -> list[str]:
        peers = Text("A person's peers were {rule}, within their <cluster>.", rule=self._reading["peers"]["rule"])
        return [*super().methods_sentences(), peers]


def exposure_words(settings: Settings) -> ExposureWords:
    """Return the words for a result's exposure."""
    return NamedPeerWords(settings) if "peers" in (settings.reading or {}) else ExposureWords(settings)

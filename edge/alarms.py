"""Events that wait for the host's acknowledgement."""

from array import array

from protocol.messages import EVENT

TYPE_CHECKING = False

if TYPE_CHECKING:
    from edge.link import Link


class Queue:
    """A ring of the events numbered from `head` up to `tail`. When it is full, the oldest is lost and counted."""

    def __init__(self, size: int, boot: int) -> None:
        self.words = array("i", bytes(36 * size))
        self.boot = boot
        self.head = self.tail = self.lost = 0

    def put(self, plan: int, event: "array[int]") -> None:
        words = self.words
        if 9 * (self.tail - self.head) == len(words):
            self.head += 1
            self.lost += 1
        at = 9 * self.tail % len(words)
        words[at] = plan
        for i in range(8):
            words[at + 1 + i] = event[i]
        self.tail += 1

    def send(self, link: "Link") -> None:
        """Send the oldest. One at a time keeps them in order, so a host can tell a repeat by its number."""
        if self.head < self.tail:
            link.begin(EVENT)
            link.put(self.boot)
            link.put(self.head)
            link.put(self.lost)
            for i in range(9):
                link.put(self.words[9 * self.head % len(self.words) + i])
            link.send()

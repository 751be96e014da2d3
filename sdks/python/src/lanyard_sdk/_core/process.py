"""What one process of an agent keeps from one connection to the next."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field

from .ledger import Ledger
from .outbox import Outbox


@dataclass
class Process:
    # Gives so many bytes from a cryptographic generator.
    random: Callable[[int], bytes]
    info: dict[str, str]
    outbox: Outbox
    ledger: Ledger
    send_only: bool
    catalog: bytes | None = None
    instance: bytes = field(init=False)
    dials: int = 0

    def __post_init__(self) -> None:
        self.instance = self.random(16)

    def next_hello(self, random: bytes) -> dict[str, object]:
        self.dials += 1
        hello: dict[str, object] = {
            "random": random,
            "instance": self.instance,
            "info": self.info,
            "send_only": self.send_only,
            "additions": ["slots", "copies", "output", "catalog"],
            "dial": self.dials,
            "stream": self.outbox.stream,
        }
        if not self.send_only:
            hello["slots"] = self.ledger.slots()
            hello["commands"] = [*self.ledger.running, *self.ledger.reports]
            hello["catalog"] = self.catalog and hashlib.sha256(self.catalog).digest()
        return {key: value for key, value in hello.items() if value is not None}

"""What an agent asks of the place that keeps its credential."""

import abc
from dataclasses import dataclass

from .._core.credential import Credential
from .._errors import SettingError


@dataclass(frozen=True)
class Credentials:
    """One credential, and in the middle of a rotation also the one before it."""

    current: Credential
    fallback: Credential | None = None


class CredentialProvider(abc.ABC):
    """Where an agent gets its credential, before every dial. Both methods may block."""

    @abc.abstractmethod
    def load(self) -> Credentials:
        """An error at the start stops the start. Later, the agent dials with what it last got."""

    def save(self, credentials: Credentials) -> None:
        """Replaces what `load` gives, all or nothing, and returns once that is on disk.

        An error declines the rotation, and the operator sees its text.
        """
        raise SettingError("this agent has nowhere to save a credential; give it a credential file")


class Fixed(CredentialProvider):
    def __init__(self, credential: Credential) -> None:
        self._credentials = Credentials(credential)

    def load(self) -> Credentials:
        return self._credentials

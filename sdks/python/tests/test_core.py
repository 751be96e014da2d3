"""What the conformance suite cannot see from outside: values, and the bounds on memory."""

import pickle
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path

import pytest

import lanyard_sdk as sdk
from lanyard_sdk._core.credential import rotated
from lanyard_sdk._core.outputs import Outputs
from lanyard_sdk._core.transcript import Transcript
from lanyard_sdk._core.values import pack, unpack


@dataclass
class Backup:
    path: Path
    day: date
    hosts: set


def test_everyday_values_are_encoded_and_a_time_without_a_zone_is_local():
    backup = Backup(Path("/srv"), date(2027, 1, 15), {"a"})
    assert unpack(pack(backup)) == {"path": "/srv", "day": "2027-01-15", "hosts": ["a"]}
    now = datetime.now()
    assert unpack(pack(now)) == now.astimezone()


def test_what_cannot_be_encoded_is_an_error():
    loop = []
    loop.append(loop)
    for value in 2**64, -(2**63) - 1, object(), "\ud800", loop:
        with pytest.raises(ValueError):
            pack(value)


def test_credential_is_not_shown_and_errors_cross_processes():
    credential = sdk.Credential(*rotated("any", b"salt"))
    shown = repr(sdk.Credentials(credential))
    assert credential.secret[4:20] not in shown and credential.token[21:40] not in shown
    for error in sdk.Refused("a", "b"), sdk.Unreachable("tcp", "c"), sdk.Unflushed(1, 2):
        assert str(pickle.loads(pickle.dumps(error))) == str(error)


def test_writes_that_alternate_between_the_streams_are_bounded():
    transcript = Transcript()
    for number in range(50_000):
        transcript.write(number % 2 == 1, b"x")
    assert transcript.memory() < 1 << 20
    assert (transcript.take(9).at, transcript.written) == (0, 50_000)


def test_ended_commands_are_bounded_together_and_each_keeps_its_last_bytes():
    outputs, first = Outputs(), {}
    outputs.rewind(wanted=True)
    for number in range(1074):
        outputs.write(str(number), False, bytes(40_000), 0)
        outputs.end(str(number))
    while update := outputs.take(1 << 20, 0):
        first[update[1]["id"]] = update[1]["at"]
        outputs.acknowledge(update[1]["id"], 40_000)
    assert (len(first), first["50"], first["1000"]) == (1024, 40_000 - 1024, 0)

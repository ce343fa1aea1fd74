"""A job as plain data, and how its task is called on either side of a process boundary."""

from __future__ import annotations

import contextlib
import sys
import typing
from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any, Generic, TypeVar

import msgspec

from monitor.plan import StreamPlan

A = TypeVar("A")
R = TypeVar("R")

Task = Callable[[StreamPlan, A], R]
"""A module's function, annotated with types that msgspec can encode."""


class Job(msgspec.Struct, Generic[A], frozen=True):
    plan: StreamPlan
    argument: A


class Failure(msgspec.Struct, frozen=True):
    """Why a job has no result, in one line."""

    reason: str


class Request(msgspec.Struct, frozen=True):
    task: str
    plan: StreamPlan
    argument: bytes


class _Reply(msgspec.Struct, Generic[R], frozen=True):
    result: R | None = None
    failure: Failure | None = None


def attempt(task: Task[A, R], job: Job[A]) -> R | Failure:
    try:
        # A print() in someone's detector must not corrupt the output.
        with contextlib.redirect_stdout(sys.stderr):
            return task(job.plan, job.argument)
    except Exception as error:
        return Failure(job.plan.explain(error))


def make_request(task: Task[A, R], job: Job[A]) -> Request:
    name = f"{task.__module__}:{task.__qualname__}"
    return Request(name, job.plan, msgspec.msgpack.encode(job.argument))


def answer(request: Request) -> bytes:
    task = resolve_name(request.task)
    _, argument_type, _ = typing.get_type_hints(task).values()
    argument = msgspec.msgpack.decode(request.argument, type=argument_type)
    return encode_reply(attempt(task, Job(request.plan, argument)))


def encode_reply(outcome: object) -> bytes:
    failed = isinstance(outcome, Failure)
    return msgspec.msgpack.encode({"failure" if failed else "result": outcome})


def decode_reply(task: Task[A, R], data: bytes) -> R | Failure:
    shape: Any = _Reply
    reply = msgspec.msgpack.decode(data, type=shape[typing.get_type_hints(task)["return"]])
    outcome: R | Failure = reply.failure or reply.result
    return outcome

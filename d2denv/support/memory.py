"""Keeping a user's agent from carrying what it learned in one episode into the next.

An agent with a method `reset` is reset. Any other object runs each episode as a fresh copy. A
function that keeps its state in a closure or a global variable cannot be copied, so that state is
watched, and the evaluation warns if it changes.
"""

import contextlib
import copy
import functools
import hashlib
import inspect
import io
import random
import sys
from collections.abc import Callable, Iterator
from typing import TypeVar

import cloudpickle  # type: ignore[import-untyped]
import numpy as np

Function = TypeVar("Function", bound=Callable[..., object])

_SB3_DISTRIBUTIONS = (
    "stable_baselines3.common.distributions",
    "sb3_contrib.common.maskable.distributions",
)

STATE_LEAKS = (
    "it carries a state from one episode into the next, so its score depends on the order of the "
    "episodes and on --jobs; give it a method reset() that clears the state, or, if it replays "
    "stored answers, pass those with --answers"
)


def start_episode(agent: Function, seed: int) -> Function:
    """Return `agent` after a call of its `reset`, or else a copy for the episode of `seed`."""
    return agent if reset(agent) else fresh_copy(agent, seed)


def reset(agent: object) -> bool:
    """Call the agent's `reset`, and return whether it has one."""
    method = _reset_method(agent)
    if method is not None:
        method()
    return method is not None


def fresh_copy(agent: Function, seed: int) -> Function:
    """Return a deep copy of `agent`, or `agent` itself if it needs none or allows none."""
    return _reseeded_copy(agent, seed) if _may_remember(agent) else agent


def separate_copy(agent: Function, seed: int) -> Function:
    """Like `start_episode`, but copy an agent with a `reset` too, for episodes that run at once."""
    if not reset(agent):
        return fresh_copy(agent, seed)
    copied = _reseeded_copy(agent, seed)
    reset(copied)  # it may seed its random numbers itself
    return copied


def snapshot(agent: Function) -> Function:
    """Return a copy of an agent with a `reset`, so that trial decisions leave its state alone."""
    with contextlib.suppress(Exception):  # it holds a lock, a file or the like
        return copy.deepcopy(agent) if has_reset(agent) else agent
    return agent


def has_reset(agent: object) -> bool:
    """Whether the agent declares a state, by having a method `reset` that takes no arguments."""
    return _reset_method(agent) is not None


def state_digest(agent: object) -> bytes | None:
    """Hash all that the agent can remember. None stands for an agent that needs no watching.

    The hash covers the agent's attributes, its closures, and the global variables that its code
    reads. Random number generators are left out, because they hold nothing about the episode.
    """
    if not _may_remember(agent):
        return None
    pickled = io.BytesIO()
    with contextlib.suppress(Exception), _pickling_by_value(_module_of(agent)):
        _StatePickler(pickled).dump(agent)
    return hashlib.sha256(pickled.getbuffer()).digest()


def _reseeded_copy(agent: Function, seed: int) -> Function:
    copies: dict[int, object] = {}
    try:
        copied = copy.deepcopy(agent, copies)
    except Exception:  # it holds a lock, a file or the like; `state_digest` watches it
        return agent
    for part in copies.values():
        _reseed(part, seed)
    return copied


def _may_remember(agent: object) -> bool:
    is_ours = _module_of(agent).partition(".")[0] == "d2denv"
    return not is_ours and not has_reset(agent)


def _owners(agent: object) -> Iterator[object]:
    """Yield the agent, then the function inside a `partial`, then the object of a bound method."""
    yield agent
    if isinstance(agent, functools.partial):
        yield from _owners(agent.func)
    elif inspect.ismethod(agent):
        yield agent.__self__


def _module_of(agent: object) -> str:
    *_, innermost = _owners(agent)
    return str(getattr(innermost, "__module__", ""))


def _reset_method(agent: object) -> Callable[[], object] | None:
    for owner in _owners(agent):
        method: Callable[[], object] | None = getattr(owner, "reset", None)
        if callable(method):
            with contextlib.suppress(TypeError):  # a reset with arguments is not ours to call
                with contextlib.suppress(ValueError):  # compiled code may have no signature
                    inspect.signature(method).bind()
                return method
    return None


def _is_random_generator(part: object) -> bool:
    kinds = (np.random.Generator, np.random.RandomState, random.Random)
    return isinstance(part, kinds) or hasattr(type(part), "initial_seed")  # torch's


def _reseed(part: object, seed: int) -> None:
    """Reseed a random number generator, or its copies would draw alike in every episode."""
    if isinstance(part, np.random.Generator):
        bits = part.bit_generator
        bits.state = type(bits)([int(bits.random_raw()), seed]).state
    elif isinstance(part, np.random.RandomState):
        part.seed(np.random.SeedSequence([part.randint(2**31), seed]).generate_state(4))
    elif isinstance(part, random.Random):
        part.seed(f"{part.random()} {seed}")
    elif _is_random_generator(part):
        part.manual_seed(hash((part.initial_seed(), seed)))  # type: ignore[attr-defined]


@contextlib.contextmanager
def _pickling_by_value(module_name: str) -> Iterator[None]:
    """Make cloudpickle store a function's closure and global variables, not just its name."""
    module = sys.modules.get(module_name)
    with contextlib.ExitStack() as undo:
        if module and module_name not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            undo.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


class _StatePickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Writes a placeholder for random number generators, and for parts that cannot be pickled."""

    def reducer_override(self, part: object) -> object:
        if isinstance(part, type) or inspect.isfunction(part) or type(part) in self.dispatch_table:
            return super().reducer_override(part)
        if inspect.isgenerator(part):  # it cannot be pickled, but its variables show its progress
            return list, (list(inspect.getgeneratorlocals(part).values()),)
        # Stable-Baselines3 keeps its last action distribution, and never reads it again.
        is_scratch = type(part).__module__ in _SB3_DISTRIBUTIONS
        with contextlib.suppress(Exception):
            if not (is_scratch or _is_random_generator(part)):
                return part.__reduce_ex__(self.proto)
        return str, ()

"""An asyncio event loop whose clock jumps to the next timer, and whose work can be paused and killed."""

# The type stubs name asyncio's own handle classes, for which this loop has a quicker one.
# mypy: disable-error-code=override

import asyncio
from collections import deque
from collections.abc import Callable, Coroutine
from contextvars import Context, ContextVar, copy_context
from heapq import heappop, heappush
from itertools import count
from typing import Any, TypeVar

Result = TypeVar("Result")


class _Callback(list[Any]):
    """Stands in for asyncio's `Handle` and `TimerHandle`: [time, order, function, arguments, context].

    As a list it is made, and compared in the heap of timers, without running any Python.
    """

    __slots__ = ()

    def cancel(self) -> None:
        self[2] = self[3] = None


class Scope:
    """The tasks, timers and callbacks that one virtual process has started, directly or not."""

    def __init__(self, on_error: Callable[[BaseException], object]) -> None:
        self.on_error = on_error
        self.paused = self.killed = False
        self.held: list[_Callback] = []  # what became due during a pause
        self.tasks: dict[asyncio.Task[Any], None] = {}  # unlike a set, it keeps their order
        self.context = Context()
        self.context.run(_SCOPE.set, self)


_SCOPE: ContextVar[Scope] = ContextVar("scope")


class VirtualLoop(asyncio.AbstractEventLoop):
    """Runs callbacks in an order that depends on nothing but the callbacks themselves.

    It does no I/O and starts no thread. Timers that are due together run in the order in which they were set.
    """

    def __init__(self) -> None:
        self._now = 0.0
        self._ready: deque[_Callback] = deque()
        self._timers: list[_Callback] = []
        self._order = count(1)  # of timers
        self._stopped = False
        self._outside = Scope(self._raise_later)  # all that belongs to no process
        self._error: BaseException | None = None

    def run(self, main: Coroutine[Any, Any, Result]) -> Result:
        """Like `asyncio.run`: what is left when `main` ends is cancelled."""
        asyncio._set_running_loop(self)
        try:
            task = self.start(self._outside, main)
            task.add_done_callback(self._stop, context=self._outside.context)
            self._run_callbacks(wait=True)
            if self._error:
                raise self._error
            if not task.done():
                raise RuntimeError("every task waits, and no timer is set")
            return task.result()
        finally:
            self.kill(self._outside)
            self._run_callbacks(wait=False)
            self._timers.clear()
            asyncio._set_running_loop(None)

    def start(self, scope: Scope, work: Coroutine[Any, Any, Result]) -> asyncio.Task[Result]:
        return self.create_task(work, context=scope.context)

    def resume(self, scope: Scope) -> None:
        scope.paused = False
        self._ready.extend(scope.held)
        scope.held.clear()

    def kill(self, scope: Scope) -> None:
        """Drop the scope's timers and cancel its tasks. They unwind, but any error in that is ignored."""
        scope.killed = True
        self.resume(scope)
        for task in list(scope.tasks):
            task.cancel()

    def _run_callbacks(self, wait: bool) -> None:
        """Run all that is ready. With `wait`, go on from timer to timer until the loop is stopped."""
        ready, timers, outside = self._ready, self._timers, self._outside
        while True:
            if ready:
                callback = ready.popleft()
            elif wait and timers and not self._stopped:
                callback = heappop(timers)
            else:
                return
            when, order, function, arguments, context = callback
            if function is None:
                continue
            scope = context.get(_SCOPE, outside)
            if order and scope.killed:  # a timer
                continue
            if when > self._now:
                self._now = when
            if scope.paused:
                scope.held.append(callback)
                continue
            try:
                context.run(function, *arguments)
            except Exception as error:
                if not scope.killed:
                    scope.on_error(error)

    def _stop(self, *reason: object) -> None:
        self._stopped = True

    def _raise_later(self, error: BaseException) -> None:
        self._error = self._error or error
        self._stop()

    # What asyncio calls

    def time(self) -> float:
        return self._now

    def call_soon(self, callback: Any, *args: Any, context: Context | None = None) -> Any:
        handle = _Callback((0.0, 0, callback, args, copy_context() if context is None else context))
        self._ready.append(handle)
        return handle

    def call_at(self, when: float, callback: Any, *args: Any, context: Context | None = None) -> Any:
        context = copy_context() if context is None else context
        heappush(self._timers, handle := _Callback((when, next(self._order), callback, args, context)))
        return handle

    def call_later(self, delay: float, callback: Any, *args: Any, context: Context | None = None) -> Any:
        when, context = self._now + delay, copy_context() if context is None else context
        heappush(self._timers, handle := _Callback((when, next(self._order), callback, args, context)))
        return handle

    def create_future(self) -> asyncio.Future[Any]:
        return asyncio.Future(loop=self)

    def create_task(self, coro: Any, **options: Any) -> asyncio.Task[Any]:
        context = options.get("context")
        task = asyncio.Task(coro, loop=self, context=context)
        scope = _SCOPE.get(self._outside) if context is None else context.get(_SCOPE, self._outside)
        scope.tasks[task] = None
        task.add_done_callback(scope.tasks.pop, context=self._outside.context)
        if scope.killed:
            task.cancel()
        return task

    def run_in_executor(self, executor: Any, func: Any, *args: Any) -> asyncio.Future[Any]:
        """Heavy work runs at once, and takes no virtual time."""
        future = self.create_future()
        try:
            future.set_result(func(*args))
        except Exception as error:
            future.set_exception(error)
        return future

    def set_exception_handler(self, handler: Any) -> None:
        """It gets the errors that belong to no process."""
        self._outside.on_error = lambda error: handler(self, {"exception": error})

    def call_exception_handler(self, context: dict[str, Any]) -> None:
        scope = _SCOPE.get(self._outside)
        # A context with a future is about an error that nobody retrieved. The garbage collector reports
        # those at any moment, so it is not known whose they are.
        if "exception" in context and "future" not in context and not scope.killed:
            scope.on_error(context["exception"])

    def get_debug(self) -> bool:
        return False

    def is_closed(self) -> bool:
        return self._outside.killed

    def is_running(self) -> bool:
        return not self._outside.killed

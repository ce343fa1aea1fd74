"""The running dashboard on a real session, and someone at its keys."""

import asyncio
import contextlib
import threading
import time

from monitor.bus.security import Keys
from monitor.dashboard.app import Dashboard
from monitor.dashboard.model import DashboardModel
from monitor.plan import plan_streams
from monitor.session.recorder import Recorder
from monitor.session.session import Session
from tests.support import PATIENCE_S


class User:
    def __init__(self, app, pilot):
        self.app, self.press, self.resize = app, pilot.press, pilot.resize_terminal
        self.click = pilot.click

    @property
    def screen(self):
        return "\n".join(strip.text for strip in self.app.screen._compositor.render_strips())

    async def waits(self, condition):
        deadline = time.monotonic() + PATIENCE_S
        while not (self.app.main.chosen and condition()):
            assert time.monotonic() < deadline, self.screen
            await asyncio.sleep(0.05)

    async def sees(self, *texts):
        await self.waits(lambda: all(text in self.screen for text in texts))

    async def answers(self, key, text, *, clear=False):
        """Open a prompt, and paste a line into it."""
        await self.press(key, *["ctrl+u"] * clear)
        self.app.screen.query_one("Input").insert_text_at_cursor(text)
        await self.press("enter")


@contextlib.asynccontextmanager
async def watching(*specs, speed=1.0, size=(80, 24), scan=False, record=None, jobs=None, **choices):
    plans = [plan for spec in specs for plan in plan_streams(str(spec), **choices)]
    with Session(plans, speed, Keys(), jobs) as session, contextlib.ExitStack() as stack:
        session.open(lambda text: None)
        if record:
            session.sinks.append(stack.enter_context(contextlib.closing(Recorder(record, False))))
        session.sinks.append(model := DashboardModel(bell=True, silence_s=90, may_scan=scan))
        serving = threading.Thread(target=session.serve, kwargs={"until_finished": False})
        serving.start()
        try:
            app = Dashboard(session, model, recording=record)
            async with app.run_test(size=size) as pilot:
                yield User(app, pilot)
        finally:
            session.stopping.set()
            serving.join()
        assert session.failure is None

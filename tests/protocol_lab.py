"""A simulated rig to run protocols on, and an operator who follows a script."""

from copy import deepcopy

from controllerd.config.profile_file import load_profile
from controllerd.protocols.guided import conduct, prepare
from controllerd.protocols.operator import Operator
from controllerd.protocols.plan import load_protocol
from controllerd.protocols.runner import Station
from controllerd.protocols.simulated_rig import SimulatedRig
from controllerd.recording.session import load_session


class Scripted(Operator):
    """Acts once on each of its moments: a prompt, with what to do at it."""

    def __init__(self, *moments):
        super().__init__()
        self.moments, self.present, self.news = list(moments), True, []

    def show(self, progress):
        if self.moments and self.moments[0][0] in progress["prompt"]:
            action = self.moments.pop(0)[1]
            action() if callable(action) else self.orders.put(action)

    def tell(self, news):
        self.news.append(news)


class Lab:
    def __init__(self, name, model, folder):
        self.rig = SimulatedRig(load_profile(name, {"recording.folder": str(folder)}), model)
        self.station, self.folder = Station(self.rig.send, self.rig.run), folder

    def plan(self, name, changes=None, seed=1):
        return prepare(load_protocol(name, deepcopy(changes)), self.station, seed)

    def run(self, name, changes=None, operator=None, **options):
        return conduct(self.plan(name, changes), self.station, operator or Operator(), **options)

    def notes(self, event):
        events = load_session(next(self.folder.glob("*.xdf"))).events
        return [e["details"] for e in events if e["event"] == event]

"""NextStat, a Rust engine that reads pyhf's JSON, with its own search for limits."""

import json

import nextstat
from common import serve


class NextStat:
    def __init__(self, spec, low, high):
        config = spec["measurements"][0]["config"]
        others = [setting for setting in config["parameters"] if setting["name"] != config["poi"]]
        bounds = [[0, max(10, 2 * high)]]
        config["parameters"] = [*others, {"name": config["poi"], "bounds": bounds, "inits": [1]}]
        self.model, self.low, self.high = nextstat.from_pyhf(json.dumps(spec)), low, high

    def warm_up(self, job):
        pass

    def fit(self):
        return 2 * nextstat.fit(self.model).nll

    def check(self):
        return nextstat.hypotest(self.our_limit, self.model)

    def limit(self):
        observed, expected = nextstat.upper_limit(
            self.model, method="root", lo=self.low, hi=self.high, rtol=1e-3
        )
        return [observed, *sorted(expected)]


serve(NextStat)

"""Serves the rig described on the first line of standard input, until that input closes."""

import json
import sys

from acquire_simulators.rig import Part, Rig

if __name__ == "__main__":
    request = json.loads(sys.stdin.readline())
    with Rig({name: Part(**part) for name, part in request["parts"].items()}, request["seed"]) as rig:
        print(json.dumps(rig.addresses), flush=True)
        sys.stdin.read()

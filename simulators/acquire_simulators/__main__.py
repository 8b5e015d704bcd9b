"""Serves the rig described on the first line of standard input, until that input closes.

Each further line, {"indication": [name, function, range, resolution]}, is answered with what that handheld shows.
"""

import json
import sys

from acquire_simulators.rig import Part, Rig

if __name__ == "__main__":
    request = json.loads(sys.stdin.readline())
    with Rig({name: Part(**part) for name, part in request["parts"].items()}, request["seed"]) as rig:
        print(json.dumps(rig.addresses), flush=True)
        for line in filter(str.strip, sys.stdin):
            # JSON has no word for an overload, but this number is read back as infinity.
            print(json.dumps(rig.indication(*json.loads(line)["indication"])).replace("Infinity", "1e999"), flush=True)

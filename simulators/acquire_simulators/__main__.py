"""Serves the rig described on the first line of standard input, until that input closes.

Each further line is the name of a method of the rig, and its arguments. Its result is the answer.
"""

import json
import sys
from importlib import import_module

from acquire_simulators.rig import Part, Rig

if __name__ == "__main__":
    if sys.platform == "win32":
        import_module("numpy")  # there, loading it in one thread waits for a read of the standard input in another
    request = json.loads(sys.stdin.readline())
    with Rig({name: Part(**part) for name, part in request["parts"].items()}, request["seed"]) as rig:
        print(json.dumps(rig.addresses), flush=True)
        for line in filter(str.strip, sys.stdin):
            method, *arguments = json.loads(line)
            print(json.dumps(getattr(rig, method)(*arguments)), flush=True)

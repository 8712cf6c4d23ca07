#!/usr/bin/env python3
"""An algorithm for vcsched: it moves VMs off the busiest host for as long as that helps."""
import json
import sys

LEAST_GAIN = 0.05  # of the busiest host's load, as a share of its CPU

problem = json.load(sys.stdin)
hosts = {h["name"]: h for h in problem["hosts"] if h.get("state", "up") == "up"}
vms = problem["vms"]
budget, moves = problem.get("budget", float("inf")), problem.get("max_moves", len(vms))
total = lambda key, host: sum(vm[key] for vm in vms if vm.get("host") == host)
load = lambda host, more=0: (total("cpu", host) + more) / hosts[host]["cpu"]
cost = lambda vm: vm.get("move_cost", vm["memory"])
ruled = lambda vm: any(key in vm for key in ("pinned", "apart", "apart_zones", "together"))
targets = lambda vm: [h for h in hosts if h in vm.get("allowed", hosts) and h not in vm.get("avoid", [])
                      and total("memory", h) + vm["memory"] <= hosts[h]["memory"]]

for vm in vms:  # A new VM goes to the lightest host that has room.
    if "host" not in vm and targets(vm):
        vm["host"] = min(targets(vm), key=load)
        vm["pinned"] = True

for _ in range(moves if hosts else 0):
    worst = max(hosts, key=load)
    choices = [(max(load(worst, -vm["cpu"]), load(h, vm["cpu"])), i, h) for i, vm in enumerate(vms)
               if vm.get("host") == worst and not ruled(vm) and cost(vm) <= budget for h in targets(vm)]
    if load(worst) <= 1 or not choices or min(choices)[0] > load(worst) - LEAST_GAIN:
        break
    _, i, target = min(choices)
    vms[i].update(host=target, pinned=True)
    budget -= cost(vms[i])

json.dump({"vms": [{"name": vm["name"], "host": vm["host"]} for vm in vms if "host" in vm]}, sys.stdout)

# Four guests on two hosts of one core each, as in the lab. One move evens the hosts out.
algorithms: [mcb8, auto]
repeats: 1
warmup: 15s
length: 60s
config: tiny.cfg
guests:
  - {name: a, cpu: 0.8, host: host1}
  - {name: b, cpu: 0.8, host: host1}
  - {name: c, cpu: 0.4, host: host1}
  - {name: d, cpu: 0.4, host: host2}
# A run is short, so the controller must be quicker than it is by default.
settings: {round_interval: 2s, hold_time: 4s, smoothing: 10s, cooldown: 2m, min_gain: 0.05}
# In the lab, a guest of 8 MiB takes about 15 s to move.
model: {hosts: 2, host_cpu: 1, bandwidth: 546KiB/s}
